title: Free Spoken Digit Dataset
about: |
  Isolated digits at 8 kHz, with nothing tuned. The first run trains on takes 5 to 49 and tests on takes 0 to 4. Each of
  the others leaves one speaker out of training and tests on that speaker's takes 10 to 39: as it is, and after MAP
  adaptation on takes 5 to 9.
table: {corpus: fsdd}
columns: [wer, wer_interval, words, states, gaussians]
runs:
  default: ""
  without-george: &george
    train: data.train={data}/fsdd/recordings/?_[!g]*.wav
    decode: data.test={data}/fsdd/recordings/?_george_[1-3]?.wav
  adapted-to-george: {<<: *george, adapt: "data.train={data}/fsdd/recordings/?_george_[5-9].wav"}
  without-jackson: &jackson
    train: data.train={data}/fsdd/recordings/?_[!j]*.wav
    decode: data.test={data}/fsdd/recordings/?_jackson_[1-3]?.wav
  adapted-to-jackson: {<<: *jackson, adapt: "data.train={data}/fsdd/recordings/?_jackson_[5-9].wav"}
  without-lucas: &lucas
    train: data.train={data}/fsdd/recordings/?_[!l]*.wav
    decode: data.test={data}/fsdd/recordings/?_lucas_[1-3]?.wav
  adapted-to-lucas: {<<: *lucas, adapt: "data.train={data}/fsdd/recordings/?_lucas_[5-9].wav"}
  without-nicolas: &nicolas
    train: data.train={data}/fsdd/recordings/?_[!n]*.wav
    decode: data.test={data}/fsdd/recordings/?_nicolas_[1-3]?.wav
  adapted-to-nicolas: {<<: *nicolas, adapt: "data.train={data}/fsdd/recordings/?_nicolas_[5-9].wav"}
  without-theo: &theo
    train: data.train={data}/fsdd/recordings/?_[!t]*.wav
    decode: data.test={data}/fsdd/recordings/?_theo_[1-3]?.wav
  adapted-to-theo: {<<: *theo, adapt: "data.train={data}/fsdd/recordings/?_theo_[5-9].wav"}
  without-yweweler: &yweweler
    train: data.train={data}/fsdd/recordings/?_[!y]*.wav
    decode: data.test={data}/fsdd/recordings/?_yweweler_[1-3]?.wav
  adapted-to-yweweler: {<<: *yweweler, adapt: "data.train={data}/fsdd/recordings/?_yweweler_[5-9].wav"}

# What every run on a corpus is given. {data} is the folder that holds the corpora.
librispeech:
  train: >-
    data.train={data}/LibriSpeech/train-clean-5 data.dev={data}/LibriSpeech/dev-clean-1h
    data.lexicon={data}/LibriSpeech/lm/lexicon.txt data.lm={data}/LibriSpeech/lm/trigram.arpa.gz
librispeech-narrow:  # the whole development hour, with narrow beams
  train: >-
    data.train={data}/LibriSpeech/train-clean-5 data.dev={data}/LibriSpeech/dev-clean-1h
    data.lexicon={data}/LibriSpeech/lm/lexicon.txt data.lm={data}/LibriSpeech/lm/trigram.arpa.gz
    search.beam=150 search.word_beam=85 search.max_active=1000 search.max_word_ends=50 search.lattice_beam=50
librispeech-quick:  # the development speakers whose number is odd, and narrow beams
  train: >-
    data.train={data}/LibriSpeech/train-clean-5 data.dev={data}/LibriSpeech/dev-clean-1h/*[13579]
    data.lexicon={data}/LibriSpeech/lm/lexicon.txt data.lm={data}/LibriSpeech/lm/trigram.arpa.gz
    search.beam=150 search.word_beam=85 search.max_active=1200 search.max_word_ends=60 search.lattice_beam=50
librispeech-eight:  # the eight development speakers whose number ends in 1 or 3, and the same beams
  train: >-
    data.train={data}/LibriSpeech/train-clean-5 data.dev={data}/LibriSpeech/dev-clean-1h/*[13]
    data.lexicon={data}/LibriSpeech/lm/lexicon.txt data.lm={data}/LibriSpeech/lm/trigram.arpa.gz
    search.beam=150 search.word_beam=85 search.max_active=1200 search.max_word_ends=60 search.lattice_beam=50
an4:
  train: data.train={data}/an4/etc/an4_train.fileids data.lexicon={data}/an4/etc/an4.dic data.lm={data}/an4/etc/an4.lm
  decode: data.test={data}/an4/etc/an4_test.fileids
fsdd:
  train: data.train={data}/fsdd/recordings/train data.lm=isolated data.dev=null
  decode: data.test={data}/fsdd/recordings/test
fsdd-voices:  # three speakers to train on, and the other three to test on
  train: data.train={data}/fsdd/recordings/?_[gjl]*.wav data.lm=isolated data.dev=null
  decode: data.test={data}/fsdd/recordings/?_[nty]*.wav

title: Sizes that follow the data
about: |
  With no size given, MDL chooses the states and the hours of speech choose the Gaussians. Each corpus's default stands
  beside sizes set by hand. LibriSpeech is scored on its development hour, and AN4 on its test set. The last runs show
  MDL's states for a tenth and for three tenths of LibriSpeech, and are not decoded.
table: {corpus: librispeech}
columns: [training_hours, states, gaussians, wer, wer_interval]
runs:
  librispeech-default: ""
  state-clustered: gaussians=10000
  librispeech-1600-24000: gaussians=24000 tying/stop=budget tying.stop.states=1600
  default: {corpus: an4}
  an4-200-8000: {corpus: an4, train: gaussians=8000 tying/stop=budget tying.stop.states=200}
  an4-200-4000: {corpus: an4, train: gaussians=4000 tying/stop=budget tying.stop.states=200}
  an4-500-3000: {corpus: an4, train: gaussians=3000 tying/stop=budget tying.stop.states=500}
  an4-500-10000: {corpus: an4, train: gaussians=10000 tying/stop=budget tying.stop.states=500}
  an4-900-7000: {corpus: an4, train: gaussians=7000 tying/stop=budget tying.stop.states=900}
  librispeech-tenth: data.fraction=0.1 data.dev=null
  librispeech-three-tenths: data.fraction=0.3 data.dev=null

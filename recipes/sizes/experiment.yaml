title: Sizes that follow the data
about: |
  With no size given, MDL chooses the states and the hours of speech choose the Gaussians. Each corpus's default stands
  beside sizes set by hand. LibriSpeech is scored on its development hour, and AN4 on its test set. The last runs show
  MDL's states for a tenth and for three tenths of LibriSpeech, and are not decoded.
corpus: librispeech
columns: [training_hours, states, gaussians, wer, wer_interval]
runs:
  librispeech-default: ""
  state-clustered: gaussians=10000
  trees-1600: gaussians=10000 tying/stop=budget tying.stop.states=1600
  librispeech-large: gaussians=24000 tying/stop=budget tying.stop.states=3200
  default: {corpus: an4}
  an4-200-1500: {corpus: an4, train: gaussians=1500 tying/stop=budget tying.stop.states=200}
  an4-200-4000: {corpus: an4, train: gaussians=4000 tying/stop=budget tying.stop.states=200}
  an4-500-1500: {corpus: an4, train: gaussians=1500 tying/stop=budget tying.stop.states=500}
  an4-500-6000: {corpus: an4, train: gaussians=6000 tying/stop=budget tying.stop.states=500}
  an4-900-4000: {corpus: an4, train: gaussians=4000 tying/stop=budget tying.stop.states=900}
  librispeech-tenth: data.share=0.1 data.dev=null
  librispeech-three-tenths: data.share=0.3 data.dev=null

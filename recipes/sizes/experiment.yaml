title: The default recipe at its own size
about: |
  With no setting given, MDL chooses the states and the hours of speech choose the Gaussians. LibriSpeech is tuned and
  scored on its development hour, on which the defaults were also chosen. AN4 is tuned on held-out training speakers, and
  scored on its test set with its own unigram. The [learning curves](../curves/results.md) compare other sizes.
table: {corpus: librispeech}
columns: [training_hours, states, gaussians, wer, wer_interval, gaussians_per_frame, training_cpu_seconds]
runs:
  librispeech-default: ""
  default: {corpus: an4}

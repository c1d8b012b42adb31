title: AN4
about: |
  The test set, with the corpus's own lexicon and unigram. A tenth of the training speakers is held out to tune the
  decoder, and is not trained on. No other setting is given. One error is 0.13 points. Kaldi publishes 10.48% for its
  triphones, and 5.95% with speaker adaptation.
table: {corpus: an4}
columns: [wer, wer_interval, states, gaussians, gaussians_per_frame, training_cpu_seconds]
runs:
  default: ""
  ptm: recipe=ptm
  sc-hmm: recipe=sc_hmm
  tiny: recipe=tiny
  balanced: recipe=balanced
  best: recipe=best

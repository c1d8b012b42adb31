title: AN4
about: |
  The test set, with the corpus's own lexicon and unigram. A tenth of the training speakers is held out to tune the
  decoder, and is not trained on. The settings of `tuned` were chosen on held-out training speakers too.
  `best-all-speakers` holds nobody out and tunes nothing. One error is 0.13 points. Kaldi publishes 10.48% for its
  triphones, and 5.95% with speaker adaptation.
table: {corpus: an4}
columns: [wer, wer_interval, states, gaussians, gaussians_per_frame, training_cpu_seconds]
runs:
  default: ""
  tuned: states_per_phone=5 front_end.normalise_variance=true em.variance_prior=60
  ptm: recipe=ptm
  sc-hmm: recipe=sc_hmm
  best: recipe=best
  best-tuned: recipe=best states_per_phone=5 front_end.normalise_variance=true em.variance_prior=60
  best-all-speakers: recipe=best data.dev=null

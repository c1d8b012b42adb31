title: State-clustered, genone, PTM and SC-HMM
about: |
  Trained on LibriSpeech train-clean-5, and decoded on an hour of dev-clean with a trigram. Each run has its language
  weight and word penalty tuned on that hour. Kaldi's tri1 makes 29.28% errors there, with 10,032 Gaussians.
corpus: librispeech
columns: [wer, states, gaussians, weights, model_bytes, gaussians_per_frame, real_time_factor, training_cpu_seconds]
runs:
  state-clustered: gaussians=10000
  ptm: gaussians=10000 recipe=ptm
  sc-hmm: gaussians=10000 recipe=sc_hmm
  sc-hmm-removal: gaussians=10000 recipe=sc_hmm search.removal_threshold=4.5
  sc-hmm-monophones: gaussians=10000 recipe=sc_hmm tying=monophones smoothing.most_weights=256 stage.shared_mixtures.final_weights=256
  genone-36: gaussians=10000 recipe=genone stage.genones.size=36
  genone-128: gaussians=10000 recipe=genone stage.genones.size=128
  ptm-sized-10000: gaussians=10000 recipe=ptm stage.phone_codebooks.sizes=variability
  ptm-sized-4000: gaussians=10000 recipe=ptm stage.phone_codebooks.sizes=variability stage.phone_codebooks.gaussians=4000

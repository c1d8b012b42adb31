title: State-clustered, genone, PTM and SC-HMM
about: |
  Trained on LibriSpeech train-clean-5, and decoded on an hour of dev-clean with a trigram. Each run has its language
  weight and word penalty tuned on that hour. Kaldi's tri1 makes 29.28% errors there, with 10,032 Gaussians, and its
  tri3b 20.88%. `fast` and `best` choose their own sizes. `best` counts all of its passes.
table: {corpus: librispeech, train: gaussians=10000}
columns: [wer, states, gaussians, weights, model_bytes, gaussians_per_frame, selection_overhead_per_frame, real_time_factor, training_cpu_seconds]
runs:
  state-clustered: ""
  genone-36: recipe=genone stage.genones.size=36
  genone-128: recipe=genone stage.genones.size=128
  ptm: recipe=ptm
  ptm-sized-10000: recipe=ptm stage.phone_codebooks.sizes=variability
  ptm-sized-2000: recipe=ptm stage.phone_codebooks.sizes=variability stage.phone_codebooks.gaussians=2000
  sc-hmm-monophones: recipe=sc_hmm tying=monophones smoothing.max_weights=256 stage.shared_mixtures.final_weights=256 search.language_weight=9
  sc-hmm: recipe=sc_hmm
  fast: recipe=fast gaussians=null
  best: recipe=best gaussians=null
findings:
  - {claim: PTM is within half a point of state-clustered, better: ptm, worse: state-clustered, within: 0.5}
  - {claim: So is the SC-HMM, better: sc-hmm, worse: state-clustered, within: 0.5}
  - {claim: The SC-HMM trains in under three times the CPU, better: sc-hmm, worse: state-clustered, measure: training_cpu_seconds, within: 3}

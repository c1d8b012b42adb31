title: The recipes on LibriSpeech
about: |
  Trained on LibriSpeech train-clean-5, and decoded on an hour of dev-clean with a trigram. Each run has its language
  weight and word penalty tuned on that hour. The first four runs are given 10,000 Gaussians, and the others choose
  their own sizes. `balanced` and `best` count all of their passes. About 80 s of each training time is spent decoding the Opus
  audio. [Performance](../../docs/performance.md#decoding) has
  Kaldi's figures on the same hour.
table: {corpus: librispeech}
columns: [wer, states, gaussians, weights, model_bytes, gaussians_per_frame, selection_overhead_per_frame, multiply_adds_per_frame, real_time_factor, training_cpu_seconds]
runs:
  state-clustered: gaussians=10000
  genone-36: gaussians=10000 recipe=genone stage.genones.size=36
  ptm: gaussians=10000 recipe=ptm
  sc-hmm: gaussians=10000 recipe=sc_hmm
  fast: recipe=fast
  tiny: recipe=tiny
  balanced: recipe=balanced
  best: recipe=best
findings:
  - {claim: PTM is within half a point of state-clustered, better: ptm, worse: state-clustered, within: 0.5}
  - {claim: So is the SC-HMM, better: sc-hmm, worse: state-clustered, within: 0.5}
  - {claim: The SC-HMM trains in under three times the CPU, better: sc-hmm, worse: state-clustered, measure: training_cpu_seconds, within: 3}
  - {claim: Roadmap search is within half a point of removal, better: tiny, worse: fast, within: 0.5}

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
  ptm-all-weights: gaussians=10000 recipe=ptm stage.shared_mixtures.final_weights=null
  ptm-averaged: >-
    gaussians=10000 recipe=ptm stage.shared_mixtures.final_weights=null weights.method=average weights.top=24
    recipe.stages=[monophones,rough_triphones,rough_mixtures,seed_triphones,mixtures,phone_codebooks,shared_triphones,shared_mixtures,fewer_weights]
findings:
  - {claim: PTM is within half a point of state-clustered, better: ptm, worse: state-clustered, within: 0.5}
  - {claim: So is the SC-HMM, better: sc-hmm, worse: state-clustered, within: 0.5}
  - {claim: More sharing is no worse, better: genone-128, worse: genone-36, within: 0.5, paper: "SRI: 39.2 against 40.5"}
  - {claim: Sized codebooks need far fewer Gaussians, better: ptm-sized-4000, worse: state-clustered, within: 0.5, paper: "SRI: 41.0 with 5,325; 39.3 with 12,758"}
  - {claim: Averaging costs at most 0.3 points, better: ptm-averaged, worse: ptm-all-weights, within: 0.3, paper: "SRI: 39.7 against 39.6"}
  - {claim: Context helps an SC-HMM, better: sc-hmm, worse: sc-hmm-monophones, paper: "Duchateau: 2.9/2.9/2.7 against 4.8/5.8/5.2"}
  - {claim: Fast removal costs at most 0.3 points, better: sc-hmm-removal, worse: sc-hmm, within: 0.3, paper: "Duchateau: no loss at 5.1% of the pool"}

title: "SRI: phonetically tied mixtures"
about: |
  The paper trained 70,000 Gaussians on 100 hours. Our large models have 15,000, and the small ones 2,750, which is the
  paper's ratio. `small-sized` divides them among the phones by SRI's rule, and `small-equal` is its control. No limit is
  set on a state's weights, except in `averaged` and `zeroed`, which prune those of `ptm` that are under 0.003. That
  leaves a tenth of the 1.55 million weights that its states have over their whole codebooks, which is how the paper
  counts. Every run but `zeroed-no-selection` is decoded with shortlists and early exit, as in the paper. `ptm-unsmoothed` and
  `ptm-32-weights` ask whether smoothing leaves the PTM too many small weights.
table:
  corpus: librispeech-narrow
  stages: monophones,rough_triphones,rough_mixtures,seed_triphones,mixtures,phone_codebooks,shared_triphones
  train: >-
    recipe=ptm recipe.stages=[{stages},shared_mixtures] gaussians=15000 mdl_weight=0.6 stage.phone_codebooks.sizes=equal
    smoothing.max_weights=null stage.shared_mixtures.final_weights=null search/selection=shortlists search.early_exit=6
columns: [wer, wer_interval, states, gaussians, weights, gaussians_per_frame, components_per_frame]
runs:
  genone-36: recipe.stages=[{stages},genones,shared_mixtures] stage.genones.size=36
  genone-128: recipe.stages=[{stages},genones,shared_mixtures] stage.genones.size=128
  ptm: ""
  small-sized: stage.phone_codebooks.gaussians=2750 stage.phone_codebooks.sizes=variability stage.shared_mixtures.fixed_passes=5
  small-equal: stage.phone_codebooks.gaussians=2750 stage.shared_mixtures.fixed_passes=5
  averaged: recipe.stages=[{stages},shared_mixtures,fewer_weights] weights.method=average weights.threshold=0.003
  zeroed: recipe.stages=[{stages},shared_mixtures,fewer_weights] weights.method=zero weights.threshold=0.003
  zeroed-no-selection: >-
    recipe.stages=[{stages},shared_mixtures,fewer_weights] weights.method=zero weights.threshold=0.003
    search/selection=none search.early_exit=null
  ptm-unsmoothed: smoothing.prior_frames=0
  ptm-32-weights: smoothing.max_weights=48 stage.shared_mixtures.final_weights=32
frontier:  # SRI's Figure 1. The first is the baseline.
  cost: components_per_frame
  names: {genone-36: Genones, ptm: PTM, small-sized: Sized PTM, ptm-32-weights: "PTM, 32 weights a state"}
findings:
  - {claim: "Larger genones are no worse, within half a point", better: genone-128, worse: genone-36, within: 0.5, paper: 39.2 against 40.5}
  - {claim: "A PTM is no worse, within half a point", better: ptm, worse: genone-36, within: 0.5, paper: 39.6 against 40.5}
  - {claim: Sized codebooks keep the WER with a fifth of the Gaussians, better: small-sized, worse: ptm, within: 0.5,
     paper: 39.3 against 39.6}
  - {claim: Sized codebooks beat equal ones of the same total, better: small-sized, worse: small-equal, paper: not tried}
  - {claim: "At equal cost, a PTM is no worse, within half a point", better: ptm, worse: genone-36, equal: cost,
     measure: components_per_frame, within: 0.5, paper: its Figure 1}
  - {claim: "At equal WER, a sized PTM computes 0.4 of what a PTM does", better: small-sized, worse: ptm, equal: wer,
     measure: components_per_frame, within: 0.4, paper: × 0.4}
  - {claim: "At equal WER, a PTM computes half the distance components", better: ptm, worse: genone-36, equal: wer,
     measure: components_per_frame, within: 0.5, paper: × 0.5}
  - {claim: "At equal WER, a sized PTM computes a fifth", better: small-sized, worse: genone-36, equal: wer,
     measure: components_per_frame, within: 0.2, paper: × 0.2}
  - {claim: A PTM is better without smoothing, better: ptm-unsmoothed, worse: ptm, paper: not tried}
  - {claim: A PTM is better with 32 weights a state, better: ptm-32-weights, worse: ptm, paper: not tried}
  - {claim: Averaging down to a tenth of the weights costs at most 0.3 points, better: averaged, worse: ptm, within: 0.3,
     paper: 39.7 against 39.6}
  - {claim: Averaging beats zeroing at that threshold, better: averaged, worse: zeroed, paper: no figure}

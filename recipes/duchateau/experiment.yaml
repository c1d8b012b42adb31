title: "Duchateau and colleagues: decision trees for semi-continuous HMMs"
about: |
  The sizes are the paper's: one codebook of 10,000 Gaussians, and one global tree of 3,454 states with 69 weights each.
  The monophones have 256 weights a state. As in the paper, removal leaves about a twentieth of the pool. `whole-pool` is
  the model of `overlap` with no removal. The Gaussians per frame include 123 of acoustic lookahead.
table:
  corpus: librispeech-narrow
  states: 3454
  train: >-
    recipe=sc_hmm gaussians=10000 smoothing.max_weights=69 stage.shared_mixtures.final_weights=69
    recipe.stages=[monophones,rough_triphones,rough_mixtures,seed_triphones,mixtures,one_codebook,shared_triphones,shared_mixtures]
    search.removal_threshold=3.65 search.selection_floor=20
columns: [wer, wer_interval, states, weights, gaussians_per_frame, selection_overhead_per_frame]
runs:
  monophones: tying=monophones smoothing.max_weights=256 stage.shared_mixtures.final_weights=256 search.language_weight=9
  overlap: tying/criterion=overlap tying.roots=global tying/stop=budget tying.stop.states={states}
  likelihood: tying/criterion=likelihood tying.roots=global tying/stop=budget tying.stop.states={states}
  entropy: tying/criterion=entropy tying.roots=global tying/stop=budget tying.stop.states={states}
  whole-pool: >-
    tying/criterion=overlap tying.roots=global tying/stop=budget tying.stop.states={states} search.removal_threshold=null
findings:
  - {claim: Context dependence helps, better: overlap, worse: monophones, paper: 2.9/2.9/2.7 against 4.8/5.8/5.2}
  - {claim: Overlap beats likelihood, better: overlap, worse: likelihood, paper: 2.9/2.9/2.7 against 3.1/3.5/2.5}
  - {claim: Overlap beats entropy, better: overlap, worse: entropy, paper: 2.9/2.9/2.7 against 3.4/3.4/2.5}
  - {claim: Removal down to a twentieth of the pool costs at most 0.3 points, better: overlap, worse: whole-pool, within: 0.3,
     paper: "no loss, with 553 of 10,740"}

title: "Young, Odell and Woodland: tree-based state tying"
about: |
  The sizes are those of the paper's systems for Resource Management. Trees and bottom-up clusters are compared on
  word-internal triphones, with 1,600 states of six Gaussians. Tied states and tied models are compared on cross-word
  triphones, with 2,400 states of four. `merged-leaves` is `tied-states` after the paper's last step, with as many
  Gaussians in all. No run asks where in its word a phone stands.
table:
  corpus: librispeech-narrow
  train: >-
    recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones,mixtures] tying/stop=budget tying.word_position=false
    gaussians=9600 stage.mixtures.rule.power=0 stage.mixtures.factor=2
columns: [wer, wer_interval, states, gaussians]
runs:
  trees: tying.cross_word=false tying.stop.states=1600 stage.mixtures.factor=1.6
  bottom-up-clusters: tying=bottom_up tying.cross_word=false tying.stop.states=1600 stage.mixtures.factor=1.6
  tied-states: tying.stop.states=2400
  tied-models: tying=model_based tying.stop.states=2400
  merged-leaves: tying.stop.states=2400 tying.merge_leaves=true
findings:
  - {claim: "Trees match bottom-up clustering, within half a point", better: trees, worse: bottom-up-clusters, within: 0.5,
     paper: 3.87/4.99/3.74/7.31 against 4.10/4.84/3.78/8.05}
  - {claim: Tying states beats tying models, better: tied-states, worse: tied-models,
     paper: "5.90/10.33/10.73/9.89 against 7.17/10.61/12.17/11.22"}
  - {claim: Merging leaves saves a tenth of the states or more, better: merged-leaves, worse: tied-states, measure: states, within: 0.9,
     paper: × 0.8 to 0.9}
  - {claim: Merging costs at most half a point, better: merged-leaves, worse: tied-states, within: 0.5, paper: no loss}

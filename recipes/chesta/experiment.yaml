title: "Chesta, Laface and Ravera: bottom-up and top-down state clustering"
about: |
  As in the paper, training is by Viterbi, a state's Gaussians follow its frames, no method sees where in its word a phone
  stands, and the mixtures are estimated on the segmentation that the states were tied by. Only `clusters-retrained`
  realigns. Every run is given 12,000 Gaussians. The paper's tyings have twice the states of its transition units, so
  ours have 3,000 wherever the method takes a number. `untied` gives a state to each context with 100 frames.
table:
  corpus: librispeech-narrow
  states: 3000
  train: >-
    recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones,mixtures] em.viterbi=true gaussians=12000
    stage.mixtures.realign=false stage.mixtures.rule.power=0.4 stage.mixtures.factor=1.42 stage.mixtures.final_passes=1
columns: [wer, wer_interval, states, gaussians]
runs:
  untied: tying=untied tying.min_occupancy=100
  transition-units: tying=transition_units
  clusters: tying=bottom_up tying/stop=budget tying.stop.states={states}
  clusters-a-priori: tying=bottom_up tying.a_priori=true tying/stop=budget tying.stop.states={states}
  clusters-retrained: tying=bottom_up tying.a_priori=true tying/stop=budget tying.stop.states={states} stage.mixtures.realign=true
  clusters-knee: tying=bottom_up tying.a_priori=true
  tree: tying.word_position=false tying/stop=budget tying.stop.states={states}
  tree-a-priori: tying.word_position=false tying/choice=a_priori tying/stop=budget tying.stop.states={states}
  tree-lookahead: >-
    tying.word_position=false tying/choice=lookahead tying.choice.a_priori=true tying/stop=budget tying.stop.states={states}
  tree-weighted-lookahead: >-
    tying.word_position=false tying/choice=weighted_lookahead tying.choice.a_priori=true tying/stop=budget tying.stop.states={states}
  tree-pruned-top-down: >-
    tying.word_position=false tying/choice=weighted_lookahead tying.choice.a_priori=true tying/stop=held_out_top_down
  tree-pruned-bottom-up: >-
    tying.word_position=false tying/choice=weighted_lookahead tying.choice.a_priori=true tying/stop=held_out_bottom_up
findings:
  - {claim: Transition units beat untied triphones, better: transition-units, worse: untied, paper: 5.11 against 5.44}
  - {claim: Clustering beats untied triphones, better: clusters, worse: untied, paper: 5.08 against 5.44}
  - {claim: A priori clustering beats transition units, better: clusters-a-priori, worse: transition-units, paper: 4.44 against 5.11}
  - {claim: The a priori constraint helps clustering, better: clusters-a-priori, worse: clusters, paper: 4.44 against 5.08}
  - {claim: Retraining helps, better: clusters-retrained, worse: clusters-a-priori, paper: 4.32 against 4.44}
  - {claim: The knee beats a given count, better: clusters-knee, worse: clusters-a-priori, paper: 4.21 against 4.44}
  - {claim: A priori questions help a tree, better: tree-a-priori, worse: tree, paper: 4.56 against 4.74}
  - {claim: Plain lookahead hurts, better: tree-a-priori, worse: tree-lookahead, paper: 4.56 against 4.88}
  - {claim: Weighted lookahead helps, better: tree-weighted-lookahead, worse: tree-a-priori, paper: 4.33 against 4.56}
  - {claim: "Top-down pruning matches a given count, within half a point", better: tree-pruned-top-down,
     worse: tree-weighted-lookahead, within: 0.5, paper: 4.33 against 4.33}
  - {claim: Top-down pruning beats bottom-up pruning, better: tree-pruned-top-down, worse: tree-pruned-bottom-up, paper: 4.33 against 4.56}
  - {claim: "Clustering matches trees, within half a point", better: clusters-a-priori, worse: tree-weighted-lookahead, within: 0.5,
     paper: 4.44 against 4.33}

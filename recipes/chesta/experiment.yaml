title: "Chesta, Laface and Ravera: bottom-up and top-down state clustering"
about: |
  Viterbi training, with the same number of Gaussians in every run, and the same number of states wherever the method
  takes one. Trees also ask where in its word a phone stands and the other methods do not, so the claims compare within
  each family. LibriSpeech has the quick decode. The paper recognised isolated words, so the same runs are made on
  digits, by three speakers that were not trained on. Ten words have so few triphones that most methods tie them alike.
tables:
  LibriSpeech:
    corpus: librispeech-quick
    states: 1300
    train: >-
      em.viterbi=true gaussians=5200 stage.mixtures.factor=2 stage.mixtures.final_passes=1
  Isolated digits:
    corpus: fsdd-voices
    states: 150
    train: em.viterbi=true gaussians=600 stage.mixtures.factor=2 stage.mixtures.final_passes=1
columns: [wer, wer_interval, states, gaussians]
runs:
  untied: tying=untied
  transition-units: tying=transition_units
  clusters: tying=bottom_up tying/stop=budget tying.stop.states={states}
  clusters-a-priori: tying=bottom_up tying.a_priori=true tying/stop=budget tying.stop.states={states}
  clusters-retrained: >-
    tying=bottom_up tying.a_priori=true tying/stop=budget tying.stop.states={states}
    recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones,mixtures,triphones,mixtures]
  clusters-knee: tying=bottom_up tying.a_priori=true
  tree: tying/stop=budget tying.stop.states={states}
  tree-a-priori: tying/choice=a_priori tying/stop=budget tying.stop.states={states}
  tree-lookahead: tying/choice=lookahead tying.choice.a_priori=true tying/stop=budget tying.stop.states={states}
  tree-weighted-lookahead: tying/choice=weighted_lookahead tying.choice.a_priori=true tying/stop=budget tying.stop.states={states}
  tree-pruned-top-down: tying/choice=weighted_lookahead tying.choice.a_priori=true tying/stop=held_out_top_down
  tree-pruned-bottom-up: tying/choice=weighted_lookahead tying.choice.a_priori=true tying/stop=held_out_bottom_up
findings:
  - {claim: Transition units beat untied triphones, better: transition-units, worse: untied, paper: 5.11 against 5.44}
  - {claim: So does clustering, better: clusters, worse: untied, paper: 5.08 against 5.44}
  - {claim: The a priori constraint helps clustering, better: clusters-a-priori, worse: clusters, paper: 4.44 against 5.08}
  - {claim: Retraining helps, better: clusters-retrained, worse: clusters-a-priori, paper: 4.32 against 4.44}
  - {claim: The knee beats a given count, better: clusters-knee, worse: clusters-a-priori, paper: 4.21 against 4.44}
  - {claim: A priori questions help a tree, better: tree-a-priori, worse: tree, paper: 4.56 against 4.74}
  - {claim: Plain lookahead hurts, better: tree-a-priori, worse: tree-lookahead, paper: 4.56 against 4.88}
  - {claim: Weighted lookahead helps, better: tree-weighted-lookahead, worse: tree-a-priori, paper: 4.33 against 4.56}
  - {claim: "Top-down pruning matches a given count, within half a point", better: tree-pruned-top-down,
     worse: tree-weighted-lookahead, within: 0.5, paper: 4.33 against 4.33}
  - {claim: It beats bottom-up pruning, better: tree-pruned-top-down, worse: tree-pruned-bottom-up, paper: 4.33 against 4.56}

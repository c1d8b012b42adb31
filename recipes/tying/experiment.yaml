title: Every way of tying states, on AN4
about: |
  Each method with its default settings, or with 400 states where it needs a budget, and the same number of Gaussians.
  The test set has 773 words, so few of these differences are significant.
table: {corpus: an4}
columns: [wer, wer_interval, states, gaussians]
runs:
  default: ""
  aic: tying/stop=aic
  thresholds: tying/stop=thresholds
  budget: tying/stop=budget tying.stop.states=400
  pruned-top-down: tying/stop=held_out_top_down
  pruned-bottom-up: tying/stop=held_out_bottom_up
  a-priori: tying/choice=a_priori
  lookahead: tying/choice=lookahead
  weighted-lookahead: tying/choice=weighted_lookahead
  word-internal: tying.cross_word=false
  no-word-position: tying.word_position=false
  clustered-questions: tying.questions=clustered
  global-tree: tying.roots=global
  entropy: tying/criterion=entropy tying/stop=budget tying.stop.states=400
  overlap: tying/criterion=overlap tying/stop=budget tying.stop.states=400
  bottom-up-knee: tying=bottom_up
  bottom-up-a-priori: tying=bottom_up tying.a_priori=true
  bottom-up-distance: tying=bottom_up tying/stop=distance
  bottom-up-budget: tying=bottom_up tying/stop=budget tying.stop.states=400
  bottom-up-mdl: tying=bottom_up tying/stop=mdl
  monophones: tying=monophones
  untied: tying=untied
  model-based: tying=model_based
  transition-units: tying=transition_units
  tied-once: recipe.stages=[monophones,triphones,mixtures]

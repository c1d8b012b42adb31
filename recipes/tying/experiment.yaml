title: More ways of tying states, on AN4
about: |
  The methods that the papers' experiments leave out. Each has its default settings, or 400 states where it needs a
  budget, and the same number of Gaussians.
  The test set has 773 words, so few of these differences are significant.
table: {corpus: an4}
columns: [wer, wer_interval, states, gaussians]
runs:
  default: ""
  aic: tying/stop=aic
  word-internal: tying.cross_word=false
  clustered-questions: tying.questions=clustered
  global-tree: tying.roots=global
  entropy: tying/criterion=entropy tying/stop=budget tying.stop.states=400
  bottom-up-knee: tying=bottom_up
  bottom-up-distance: tying=bottom_up tying/stop=distance
  bottom-up-mdl: tying=bottom_up tying/stop=mdl
  monophones: tying=monophones
  tied-once: recipe.stages=[monophones,triphones,mixtures]

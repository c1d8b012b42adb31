title: "Shinoda and Watanabe: state clustering by minimum description length"
about: |
  As in the paper, a state has one Gaussian, leaves are not merged, and MDL has no minimum occupancy. `mdl-c` has the
  weight c. In `thresholds-D-V`, a split must leave D frames in each child and gain V. These are the paper's twelve
  settings.
table:
  corpus: librispeech-narrow
  train: >-
    recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones] tying.merge_leaves=false tying.stop.min_occupancy=0
    search.language_weight=12
columns: [wer, wer_interval, states, gaussians, training_hours]
runs:
  mdl-0.5: tying.stop.weight=0.5
  mdl-1: tying.stop.weight=1
  mdl-2: tying.stop.weight=2
  thresholds-60-0: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=0
  thresholds-100-0: tying/stop=thresholds tying.stop.min_occupancy=100 tying.stop.min_gain=0
  thresholds-200-0: tying/stop=thresholds tying.stop.min_occupancy=200 tying.stop.min_gain=0
  thresholds-300-0: tying/stop=thresholds tying.stop.min_occupancy=300 tying.stop.min_gain=0
  thresholds-400-0: tying/stop=thresholds tying.stop.min_occupancy=400 tying.stop.min_gain=0
  thresholds-500-0: tying/stop=thresholds tying.stop.min_occupancy=500 tying.stop.min_gain=0
  thresholds-1000-0: tying/stop=thresholds tying.stop.min_occupancy=1000 tying.stop.min_gain=0
  thresholds-60-200: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=200 search.language_weight=14
  thresholds-60-400: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=400
  thresholds-60-600: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=600
  thresholds-60-800: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=800
  thresholds-60-1000: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=1000
  two-gaussians: >-
    recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones,mixtures]
    stage.mixtures.gaussians=5600 stage.mixtures.rule.power=0 stage.mixtures.factor=2
  seventh-of-the-data: data.fraction=0.143 data.dev=null
findings:
  - {claim: Untuned MDL beats the best thresholds, better: mdl-1, worse: thresholds-*, paper: 19.6 against 22.1}
  - {claim: MDL beats a minimum occupancy alone at the same size, better: mdl-1, worse: thresholds-400-0, paper: 19.6 against 23.3}
  - {claim: Halving or doubling c gains less than a point, better: mdl-1, worse: mdl-*, within: 1.0, paper: "14.0 against 13.3, at c = 2"}
  - {claim: A seventh of the data gets under half the states, better: seventh-of-the-data, worse: mdl-1, measure: states, within: 0.5,
     paper: "2,069 against 6,223"}
  - {claim: A second Gaussian in each state still helps, better: two-gaussians, worse: mdl-1, paper: 11.0 against 14.0}

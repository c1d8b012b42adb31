title: "Shinoda and Watanabe: state clustering by minimum description length"
about: |
  One Gaussian a state, as in the paper, and no merging of leaves. `mdl-c` has the weight c. `thresholds-D-V` are the
  paper's twelve settings: a split leaves D frames in each child and gains V. LibriSpeech has the quick decode. The
  paper recognised isolated words, so the same runs are made on digits, by three speakers that were not trained on. Ten
  words have so few triphones that nearly every setting gives each state its own.
tables:
  LibriSpeech:
    corpus: librispeech-quick
    train: >-
      recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones] tying.merge_leaves=false tying.stop.min_occupancy=0
  Isolated digits:
    corpus: fsdd-voices
    train: recipe.stages=[monophones,rough_triphones,rough_mixtures,triphones] tying.merge_leaves=false tying.stop.min_occupancy=0 states_per_phone=4
columns: [wer, wer_interval, states, training_hours]
runs:
  mdl-0.1: tying.stop.weight=0.1
  mdl-0.5: tying.stop.weight=0.5
  mdl-1: tying.stop.weight=1
  mdl-2: tying.stop.weight=2
  mdl-4: tying.stop.weight=4
  mdl-10: tying.stop.weight=10
  seventh-of-the-data: data.fraction=0.143
  thresholds-60-0: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=0
  thresholds-100-0: tying/stop=thresholds tying.stop.min_occupancy=100 tying.stop.min_gain=0
  thresholds-200-0: tying/stop=thresholds tying.stop.min_occupancy=200 tying.stop.min_gain=0
  thresholds-300-0: tying/stop=thresholds tying.stop.min_occupancy=300 tying.stop.min_gain=0
  thresholds-400-0: tying/stop=thresholds tying.stop.min_occupancy=400 tying.stop.min_gain=0
  thresholds-500-0: tying/stop=thresholds tying.stop.min_occupancy=500 tying.stop.min_gain=0
  thresholds-1000-0: tying/stop=thresholds tying.stop.min_occupancy=1000 tying.stop.min_gain=0
  thresholds-60-200: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=200
  thresholds-60-400: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=400
  thresholds-60-600: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=600
  thresholds-60-800: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=800
  thresholds-60-1000: tying/stop=thresholds tying.stop.min_occupancy=60 tying.stop.min_gain=1000
findings:
  - {claim: Untuned MDL beats the best of twelve thresholds, better: mdl-1, worse: thresholds-*, paper: 19.6 against 22.1}
  - {claim: Tuning c gains less than a point, better: mdl-1, worse: mdl-*, within: 1.0, paper: "14.0 against 13.3, at c = 2"}
  - {claim: A seventh of the data gets under half the states, better: seventh-of-the-data, worse: mdl-1, measure: states, within: 0.5,
     paper: "2,069 against 6,223"}

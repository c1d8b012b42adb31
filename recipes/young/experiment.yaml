title: "Young, Odell and Woodland: tree-based state tying"
about: |
  Cross-word triphones with 1,600 tied states of about six Gaussians, trained on LibriSpeech train-clean-5, with the
  quick decode. Only the tying differs. The paper's figures are for four test sets of Resource Management.
table:
  corpus: librispeech-quick
  train: >-
    gaussians=9600 tying/stop=budget tying.stop.states=1600 tying.word_position=false
columns: [wer, wer_interval, states, gaussians]
runs:
  trees: ""
  bottom-up-clusters: tying=bottom_up
  tied-models: tying=model_based
findings:
  - {claim: "Trees match bottom-up clustering, within half a point", better: trees, worse: bottom-up-clusters, within: 0.5,
     paper: 3.87/4.99/3.74/7.31 against 4.10/4.84/3.78/8.05}
  - {claim: Tying states beats tying models, better: trees, worse: tied-models,
     paper: 5.90/10.33/10.73/9.89 against 7.17/10.61/12.17/11.22}

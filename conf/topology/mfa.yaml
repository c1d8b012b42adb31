# That of Montreal Forced Aligner 3: Kaldi's, with phones that may last one frame or two.
defaults:
  - kaldi
  - _self_

speech:
  arcs: [[1, 2, 3], [1, 2], [3]]

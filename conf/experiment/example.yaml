# @package _global_
# Three kinds of model, at two numbers of states and two of Gaussians, on five hours of LibriSpeech:
#
#   tiedstate train +experiment=example data_root=DIR out=runs/example
#
# The twelve jobs train their monophones and rough triphones once. A key on the command line replaces the
# one here, as in gaussians=10000 or corpora=an4. For an experiment of your own, copy this file to
# FOLDER/experiment/NAME.yaml and give --config-dir FOLDER +experiment=NAME.
defaults:
  - /corpora: librispeech-quick  # sets data.*, with half an hour to decode in narrow beams
  - _self_

# Settings that every job has go here. A group is chosen above, as in `- override /tying: bottom_up`.
out: runs/example

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      recipe: state_clustered,ptm,sc_hmm
      gaussians: 4000,8000
      tying.stop.weight: 0.5,1.0

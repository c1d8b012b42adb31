# What every command takes.
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

device: auto  # cpu or cuda; auto takes a GPU if there is one
threads: null  # null: every core
seed: 0
cache: null  # features and stages; null: $TIEDSTATE_CACHE, or else ~/.cache/tiedstate

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${oc.select:out,.}/.hydra
    subdir: .
  help:
    template: |
      usage: tiedstate ${hydra:job.config_name} [-m] [KEY=VALUE ...]

      Keys, with their defaults. ??? must be given.

      $CONFIG

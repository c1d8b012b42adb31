# What every command takes.
defaults:
  - _self_
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

device: auto  # cpu, cuda or cuda:N; auto takes a GPU if one works
deterministic: false  # true: a GPU gives the same model twice, more slowly
threads: null  # null: every core
seed: 0
cache: null  # features and stages; null: $TIEDSTATE_CACHE, or else ~/.cache/tiedstate
overwrite: false  # true: replace what others wrote in out, instead of moving it to out/.replaced-N
tensorboard: null  # a folder for each pass's likelihood and each job's final figures

hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${tiedstate.hydra_folder:${oc.select:out,null}}  # out/.hydra, for Hydra's own files
    subdir: .  # a job's folder under out; with . it is named by what is swept
  help:
    template: |
      usage: tiedstate ${hydra:job.config_name} [-m] [KEY=VALUE ...]

      Keys, with their defaults. ??? must be given.

      $CONFIG
      --cfg job shows the config of a command line, and --hydra-help the other flags.

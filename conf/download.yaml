defaults:
  - _self_
  - common

corpus: ???  # an4 or mini_librispeech
out: data
mirror: null  # the address of another folder with the same archives

# A tree per phone that ties whole triphone models, the gain summed over their states.
defaults:
  - tree
  - _self_

roots: phone

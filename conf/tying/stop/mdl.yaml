# Minimum description length: split while gain > weight * dims * log(frames of the tree).
_target_: tiedstate.tying.stopping.MDL
weight: ${oc.select:mdl_weight,1.0}  # larger gives fewer states; a recipe may set mdl_weight
min_occupancy: 100.0  # frames of a tied state; MDL alone overrates the narrow Gaussian of a few frames

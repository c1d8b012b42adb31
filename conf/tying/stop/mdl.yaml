# Minimum description length: split while gain > weight * dims * log(frames of the tree).
_target_: tiedstate.tying.stopping.MDL
weight: ${oc.select:state_price,1.0}  # larger gives fewer states; a recipe may set state_price
least_occupancy: 0.0  # frames of a tied state

# No context at all.
_target_: tiedstate.tying.baselines.Monophones

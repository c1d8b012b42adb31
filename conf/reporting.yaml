# What a report leads with.
baseline: null  # the run that every other system is tested against
columns: null  # of the table, as in [wer,cer,states,real_time_factor]; null: the WER, the cost and the size
names: null  # for the models, in order as in [Ours,Theirs], or by folder or swept value as in {ptm:PTM}
# or gaussians_plus_selection_per_frame, multiply_adds_per_frame, components_per_frame, real_time_factor, weights
cost: gaussians_per_frame
at_wer: null  # compare the curves' costs at this WER; null: the lowest that all reach
at_cost: null  # and their WERs at this cost; null: midway through the costs that all have

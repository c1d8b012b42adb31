# @package search
# A fixed number of Gaussians in each frame, found by following links between similar ones.
selection: null
roadmap: 200
removal_threshold: null
top_gaussians: null
early_exit: null

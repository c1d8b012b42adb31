# @package search
# Every Gaussian that the search needs.
selection: null
roadmap: null
removal_threshold: null

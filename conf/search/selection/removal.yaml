# @package search
# Skip the Gaussians that are unlikely along any one axis.
selection: null
roadmap: null
removal_threshold: 4.0

# The Gaussians that lie near the frame's cell.
_target_: tiedstate.search.shortlists.Shortlists
cells: 128
threshold: 1.5  # the mean square distance from a cell's centre, in average variances
every_codebook: true  # also list the nearest Gaussian of each codebook

"""Each section runs every system that it compares, so that its ratios come from one run."""

"""A hybrid of a small network and a run's HMMs, written with the public API alone."""

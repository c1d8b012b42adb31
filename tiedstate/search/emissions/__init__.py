"""Gaussian mixtures as a source of emission scores: scored on demand, with selection and counting."""

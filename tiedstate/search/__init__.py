"""Beam decoding, Gaussian selection, lattices and forced alignment."""

"""Boosted lattice-free MMI: its statistics, and the extended Baum-Welch update."""

"""Boosted MMI: lattices of the training speech, their statistics, and the extended Baum-Welch update."""

"""Codebooks that states share: pooling Gaussians, sizing codebooks, smoothing and pruning weights."""

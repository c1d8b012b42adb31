"""Codebooks that states share: pooling Gaussians, sizing codebooks, smoothing and thinning weights."""

"""Transforms of the features, and re-estimation that leans on an earlier model."""

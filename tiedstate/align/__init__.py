"""Transcribed frames become paths, posteriors and boundaries."""

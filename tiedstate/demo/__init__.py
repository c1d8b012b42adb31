"""Synthetic speech, for the demo and for tests that need true word times."""

"""Experiments on public corpora. Each folder has its runs in experiment.yaml, and their results.md."""

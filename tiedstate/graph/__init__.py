"""Transcripts, a lexicon and a model become a batch of HMM graphs."""

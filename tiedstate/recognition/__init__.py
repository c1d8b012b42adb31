"""A finished run at work: the recogniser, whole corpora and speaker passes."""

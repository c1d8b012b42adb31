"""Waveforms become frames."""

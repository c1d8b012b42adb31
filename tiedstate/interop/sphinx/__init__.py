"""Models for PocketSphinx."""

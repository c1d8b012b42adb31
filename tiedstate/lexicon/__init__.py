"""Text becomes words, and words become pronunciations."""

"""Back-off n-grams and grammars in flat arrays."""

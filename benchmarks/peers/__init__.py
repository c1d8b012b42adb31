"""Other toolkits, run as their own recipes run them."""

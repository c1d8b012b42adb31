"""The acoustic model as plain data, and its file format."""

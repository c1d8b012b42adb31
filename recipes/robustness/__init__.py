"""Each main recipe on speech that is not clean."""

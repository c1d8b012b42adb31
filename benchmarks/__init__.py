"""tiedstate and its peers, timed on the same audio in the same run. See README.md."""

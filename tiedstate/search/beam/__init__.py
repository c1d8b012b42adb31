"""The beam search and its traceback. They know emission scores, but not how those are computed."""

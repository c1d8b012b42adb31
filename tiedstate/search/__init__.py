"""The decoder, in three parts: the network that is searched, the beam search, and the emission scores."""

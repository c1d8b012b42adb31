"""Pieces of tiedstate timed from the inside, each in a process of its own: see `Tiedstate.probe`."""

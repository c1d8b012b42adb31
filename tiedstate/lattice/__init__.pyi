from .lattice import DecodedWord, Hypothesis, Lattice

__all__ = ["DecodedWord", "Hypothesis", "Lattice"]

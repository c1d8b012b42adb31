from .calibration import Calibration
from .lattice import DecodedWord, Hypothesis, Lattice

__all__ = ["Calibration", "DecodedWord", "Hypothesis", "Lattice"]

from .results import read_results
from .significance import Comparison, compare

__all__ = ["Comparison", "compare", "read_results"]

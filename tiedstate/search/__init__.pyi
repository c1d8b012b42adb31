from .decoder import Decoder
from .rescoring import Rescorer
from .settings import SearchSettings, Selection
from .shortlists import Shortlists

__all__ = ["Decoder", "Rescorer", "SearchSettings", "Selection", "Shortlists"]

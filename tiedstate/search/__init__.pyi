from .decoder import Decoder
from .rescoring import Rescorer
from .settings import SearchSettings

__all__ = ["Decoder", "Rescorer", "SearchSettings"]

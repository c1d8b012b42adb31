from .files import read_lexicon, write_lexicon
from .lexicon import Lexicon

__all__ = ["Lexicon", "read_lexicon", "write_lexicon"]

from .arpa import read_arpa, write_arpa
from .grammars import isolated_words, word_loop, word_pair
from .kneser_ney import estimate_kneser_ney
from .model import LanguageModel
from .storage import load_language_model, save_language_model

__all__ = [
    "LanguageModel",
    "estimate_kneser_ney",
    "isolated_words",
    "load_language_model",
    "read_arpa",
    "save_language_model",
    "word_loop",
    "word_pair",
    "write_arpa",
]

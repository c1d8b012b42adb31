from .layouts import read_corpus
from .utterance import Corpus, Utterance

__all__ = ["Corpus", "Utterance", "read_corpus"]

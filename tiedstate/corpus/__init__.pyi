from .datasets import write_dataset
from .layouts import ReadingOptions, read_corpus
from .utterance import Corpus, Utterance

__all__ = ["Corpus", "ReadingOptions", "Utterance", "read_corpus", "write_dataset"]

from .synthetic import SyntheticCorpus, synthesise_corpus

__all__ = ["SyntheticCorpus", "synthesise_corpus"]

"""The decoder's weights, chosen from lattices."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.measuring import Cost
from benchmarks.rows import US, Row
from tiedstate.base.cache import Cache
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract
from tiedstate.lm.arpa import read_arpa
from tiedstate.recognition.evaluation import tune
from tiedstate.recognition.recogniser import Recogniser

LATTICES, WEIGHT, PENALTY = "search with lattices", "language weight", "word penalty"


def tuned_weights(run: str, corpus: str, lm: str, cache: str, device: str) -> Iterator[Row]:
    """The cost is that of one search."""
    recogniser = dataclasses.replace(Recogniser.load(Path(run)), lm=read_arpa(Path(lm), Cache(Path(cache))))
    cepstra = extract(read_corpus(Path(corpus)), recogniser.model.front_end, None)
    tuned, decoded = tune(recogniser, cepstra, torch.device(device))
    figures = {WEIGHT: tuned.search.language_weight, PENALTY: tuned.search.word_penalty}
    yield Row(LATTICES, US, Cost(decoded.cpu_seconds), figures=figures)

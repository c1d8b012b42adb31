"""The search, measured from inside."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.measuring import Cost, timed
from benchmarks.rows import US, Row
from tiedstate.base.cache import Cache
from tiedstate.base.devices import CPU
from tiedstate.base.threads import use_threads
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract
from tiedstate.lm.arpa import read_arpa
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.evaluation import tune
from tiedstate.recognition.recogniser import Recogniser

LATTICES, WEIGHT, PENALTY = "search with lattices", "language weight", "word penalty"
THREADS = {2: "two threads", 1: "one thread"}


def tuned_weights(run: str, corpus: str, lm: str, cache: str, device: str) -> Iterator[Row]:
    """The decoder's weights, chosen from lattices. The cost is that of one search."""
    recogniser = _recogniser(run, lm, cache)
    cepstra = extract(read_corpus(Path(corpus)), recogniser.model.front_end, None)
    tuned, decoded = tune(recogniser, cepstra, torch.device(device))
    figures = {WEIGHT: tuned.search.language_weight, PENALTY: tuned.search.word_penalty}
    yield Row(LATTICES, US, Cost(decoded.cpu_seconds), figures=figures)


def search_on_threads(run: str, corpus: str, warm_up: str, lm: str | None, cache: str) -> Iterator[Row]:
    recogniser = _recogniser(run, lm, cache)
    short, cepstra = (
        extract(read_corpus(Path(path)), recogniser.model.front_end, None) for path in (warm_up, corpus)
    )
    decode_corpus(recogniser, short, CPU)
    for count, name in THREADS.items():
        with use_threads(count):
            _, cost = timed(lambda: decode_corpus(recogniser, cepstra, CPU))
        yield Row("the search alone", name, cost, figures={"minutes": sum(cepstra.durations) / 60})


def _recogniser(run: str, lm: str | None, cache: str) -> Recogniser:
    loaded = Recogniser.load(Path(run))
    return dataclasses.replace(loaded, lm=read_arpa(Path(lm), Cache(Path(cache)))) if lm else loaded

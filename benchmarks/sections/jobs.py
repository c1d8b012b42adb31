"""Whole jobs, from files to files."""

import dataclasses
import functools
import shutil
from collections.abc import Iterator, Mapping
from typing import Any

from benchmarks.bench import Bench
from benchmarks.measuring import Cost, StepError
from benchmarks.ours import Metrics, Tiedstate
from benchmarks.peers.kaldi import Kaldi
from benchmarks.peers.sphinx import Sphinx
from benchmarks.probes.decoding import LATTICES, PENALTY, WEIGHT, tuned_weights
from benchmarks.rows import US, Row, attempt, attempt_peer

_TRAINING, _ALIGNING, _DECODING = "audio to a model", "audio to an alignment", "audio to words"
_FIRST_SET_UP, _SET_UP = "set-up from the ARPA file", "set-up, after the first time"
_SPEED = "real-time factor"


def recipe(bench: Bench) -> Iterator[Row]:
    """The whole recipe

    From WAV files and a lexicon to a finished model, with starting the programs. Unknown words go to a
    garbage model. A WER is the decoding section's, for the very same model. Our memory at a stage is the peak
    so far.
    """

    def by_us(ours: Tiedstate) -> Iterator[Row]:
        cost, metrics = ours.train()
        yield Row(_TRAINING, ours.name, cost, figures=_sizes(metrics), model=ours.model_id)
        for stage in metrics["stages"]:
            cost = Cost(stage["cpu_seconds"], stage.get("wall_seconds"), stage["peak_memory_mb"])
            yield Row(f"stages of {ours.name}", stage["name"], cost, figures=_sizes(stage), compared=False)

    def by_kaldi(kaldi: Kaldi) -> Iterator[Row]:
        total = Cost(0)
        for stage, cost in kaldi.train():
            total += cost
            sizes = {} if stage == "features" else kaldi.sizes(stage)
            yield Row("stages of Kaldi", stage, cost, figures=sizes, compared=False)
            if stage in kaldi.models:
                yield Row(_TRAINING, f"Kaldi {stage}", total, figures=sizes, model=kaldi.model_id(stage))

    for ours in bench.variants:
        yield from attempt(_TRAINING, ours.name, by_us, ours)
    yield from attempt_peer(_TRAINING, "Kaldi", by_kaldi, bench.kaldi)


def alignment(bench: Bench) -> Iterator[Row]:
    """Alignment

    Of the test speech with a finished model, with starting the programs. We write TextGrids and the like, and
    Kaldi only its own archive of states.
    """
    test = bench.task.test

    def by_us(ours: Tiedstate) -> Iterator[Row]:
        command = ("align", f"model={ours.trained()}", "data.unknown_words=garbage")
        ours.command(*command, f"data.test={test.shortest().manifest}")
        yield Row(_ALIGNING, ours.name, ours.command(*command, f"data.test={test.manifest}")[0])

    def by_kaldi(kaldi: Kaldi) -> Iterator[Row]:
        aligning = f"steps/align_si.sh --nj 1 data/test data/lang {kaldi.trained('tri1')} exp/test_ali"
        yield Row(_ALIGNING, "Kaldi tri1", kaldi.features("test", test) + kaldi.shell.script(aligning))

    yield from attempt(_ALIGNING, bench.ours.name, by_us, bench.ours)
    yield from attempt_peer(_ALIGNING, "Kaldi tri1", by_kaldi, bench.kaldi)


def decoding(bench: Bench) -> Iterator[Row]:
    """Decoding

    Each system's language weight, and our word penalty, are chosen on this same speech. Kaldi searches with
    beam 11 and 3,000 active states, and always makes lattices. "Audio to words" includes starting the
    programs and loading, but not the set-up from the ARPA file. Our set-up is a whole command that decodes
    the shortest utterance, and Kaldi's compiles a graph. Our search with lattices leaves out loading, and
    Kaldi's does not.
    """
    for ours in bench.variants:
        yield from attempt(_DECODING, ours.name, _our_decoding, ours)
    for model in bench.kaldi.models if bench.kaldi else ["tri1"]:
        by_kaldi = functools.partial(_kaldi_decoding, model=model)
        yield from attempt_peer(_DECODING, f"Kaldi {model}", by_kaldi, bench.kaldi)


def _our_decoding(ours: Tiedstate) -> Iterator[Row]:
    run, test, cache = ours.trained(), ours.task.test, ours.shell.folder / "cache"
    shortest = ours.decoding(test.shortest(), run)
    ours.command(*ours.decoding(test.shortest(), run, word_loop=True))  # so that compiling is not timed
    shutil.rmtree(cache, ignore_errors=True)
    for step in (_FIRST_SET_UP, _SET_UP):
        yield Row(step, ours.name, ours.command(*shortest, cache=cache)[0])
    (tuned,) = ours.probe(
        tuned_weights, run=run, corpus=test.manifest, lm=ours.task.lm, cache=cache, device=ours.device
    )
    speed = {_SPEED: tuned.cost.cpu_seconds / test.seconds} if tuned.cost else {}
    yield dataclasses.replace(tuned, figures=speed)
    weights = (
        f"search.language_weight={tuned.figures[WEIGHT]}",
        f"search.word_penalty={tuned.figures[PENALTY]}",
    )
    cost, metrics = ours.command(*ours.decoding(test, run), *weights, cache=cache)
    figures = {_SPEED: cost.cpu_seconds / test.seconds, **tuned.figures}
    yield Row(_DECODING, ours.name, cost, _wer(metrics), figures, ours.model_id)
    search = Cost(metrics["real_time_factor"] * test.seconds)
    figures = {_SPEED: metrics["real_time_factor"], "Gaussians a frame": metrics["gaussians_per_frame"]}
    yield Row("search without lattices", ours.name, search, figures=figures)


def _kaldi_decoding(kaldi: Kaldi, model: str) -> Iterator[Row]:
    name, test = f"Kaldi {model}", kaldi.task.test
    yield Row(_FIRST_SET_UP, name, kaldi.compile_graph(model))
    features, search = kaldi.features("test", test), kaldi.decode(model)
    yield Row(LATTICES, name, search, figures={_SPEED: search.cpu_seconds / test.seconds})
    wer, weight, reading = kaldi.best_paths(model)
    cost = features + search + reading
    figures = {_SPEED: cost.cpu_seconds / test.seconds, WEIGHT: weight}
    yield Row(_DECODING, name, cost, wer, figures, kaldi.model_id(model))


def sphinx(bench: Bench) -> Iterator[Row]:
    """AN4, against SphinxTrain and PocketSphinx

    Each system with its default settings and weights, and nothing tuned. SphinxTrain's are 200 tied states of
    8 Gaussians. All times include starting the programs, which is most of ours on so little speech.
    """
    if (task := bench.an4) is None:
        yield Row(_TRAINING, "AN4 (--an4)", status="absent")
        return

    def by_us(ours: Tiedstate) -> Iterator[Row]:
        cost, metrics = ours.train()
        yield Row(_TRAINING, US, cost, figures=_sizes(metrics))
        ours.command(*ours.decoding(task.test.shortest(), ours.run))
        cost, metrics = ours.command(*ours.decoding(task.test, ours.run))
        yield Row(_DECODING, US, cost, _wer(metrics))

    def by_sphinx(peer: Sphinx) -> Iterator[Row]:
        yield Row(_TRAINING, "SphinxTrain", peer.train())
        yield Row(_DECODING, "PocketSphinx", *peer.decode())

    yield from attempt(_TRAINING, US, by_us, bench.ours_on(task, ""))
    yield from attempt_peer(_TRAINING, "SphinxTrain", by_sphinx, Sphinx.find(task, bench.options.work))


def _sizes(metrics: Mapping[str, Any]) -> dict[str, float | str]:
    return {name: metrics[name.lower()] for name in ("states", "Gaussians") if name.lower() in metrics}


def _wer(metrics: Metrics) -> float:
    if metrics["utterances_skipped"]:
        raise StepError(
            f"{metrics['utterances_skipped']} utterances were skipped, so the WERs would not compare."
        )
    return float(metrics["wer"])

"""Whole jobs, from files to files."""

from collections.abc import Iterator, Mapping
from typing import Any

from benchmarks.bench import Bench
from benchmarks.measuring import Cost
from benchmarks.options import Ours
from benchmarks.ours import Tiedstate, wer_of
from benchmarks.peers.kaldi import Kaldi
from benchmarks.peers.sphinx import Sphinx
from benchmarks.rows import US, Row, attempt, attempt_peer
from benchmarks.sections.decoding import DECODING

_TRAINING, _ALIGNING = "audio to a model", "audio to an alignment"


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
        ours.command(*command, f"data.test={test.shortest().manifest}")  # so that compiling is not timed
        yield Row(_ALIGNING, ours.name, ours.command(*command, f"data.test={test.manifest}")[0])

    def by_kaldi(kaldi: Kaldi) -> Iterator[Row]:
        aligning = f"steps/align_si.sh --nj 1 data/test data/lang {kaldi.trained('tri1')} exp/test_ali"
        yield Row(_ALIGNING, "Kaldi tri1", kaldi.features("test", test) + kaldi.shell.script(aligning))

    yield from attempt(_ALIGNING, bench.ours.name, by_us, bench.ours)
    yield from attempt_peer(_ALIGNING, "Kaldi tri1", by_kaldi, bench.kaldi)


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
        ours.command(*ours.decoding(task.test.shortest().manifest, ours.run))
        cost, metrics = ours.command(*ours.decoding(task.test.manifest, ours.run))
        yield Row(DECODING, US, cost, wer_of(metrics))

    def by_sphinx(peer: Sphinx) -> Iterator[Row]:
        yield Row(_TRAINING, "SphinxTrain", peer.train())
        yield Row(DECODING, "PocketSphinx", *peer.decode())

    yield from attempt(_TRAINING, US, by_us, bench.ours_on(task, Ours()))
    yield from attempt_peer(_TRAINING, "SphinxTrain", by_sphinx, Sphinx.find(task, bench.options.work))


def _sizes(metrics: Mapping[str, Any]) -> dict[str, float | str]:
    return {name: metrics[name.lower()] for name in ("states", "Gaussians") if name.lower() in metrics}

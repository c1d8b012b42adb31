"""Single steps of training, over a whole corpus."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.measuring import timed
from benchmarks.rows import US, Row
from benchmarks.tying import time_methods
from tiedstate.align.aligner import Aligner
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.cache import Cache
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus
from tiedstate.features.extract import extract
from tiedstate.features.front_end import FrontEnd
from tiedstate.model.acoustic import AcousticModel
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.contexts import context_statistics
from tiedstate.training.trainer import Trainer
from tiedstate.tying.stopping import Budget
from tiedstate.tying.tree import TreeTying

MFCC, EM_PASS, TREE_STATISTICS, TREE = "MFCCs", "one EM pass", "statistics for the tree", "growing the tree"

_BAND_WIDTH = 16


def features(corpus: str) -> Iterator[Row]:
    whole = read_corpus(Path(corpus))
    front_end = FrontEnd().resolved_for(whole)
    extract(Corpus(whole.utterances[:1]), front_end, None)
    with tempfile.TemporaryDirectory() as empty:
        cepstra, cost = timed(lambda: extract(whole, front_end, Cache(Path(empty))))
        yield Row(MFCC, US, cost, figures={"dither": "yes", "frames": len(cepstra.frames)})


def em_pass(run: str, corpus: str, device: str) -> Iterator[Row]:
    trainer, aligner, model = aligned(run, corpus, device)
    trainer.reestimate(aligner, model, only=aligner.aligned()[:1])
    _, cost = timed(lambda: trainer.reestimate(aligner, model))
    figures = {"states": model.mixtures.num_states, "Gaussians": model.mixtures.num_gaussians}
    yield Row(EM_PASS, US, cost, figures={"method": "Baum-Welch", **figures})


def tree(run: str, corpus: str, device: str, states: int) -> Iterator[Row]:
    trainer, aligner, model = aligned(run, corpus, device)
    trainer.expect(aligner, model, only=aligner.aligned()[:1])
    stats, cost = timed(lambda: context_statistics(aligner, model, trainer.usual_pass, trainer.em, False))
    yield Row(TREE_STATISTICS, US, cost)
    tying, cost = timed(lambda: TreeTying(stop=Budget(states=states)).tie(stats))
    yield Row(TREE, US, cost, figures={"states": tying.num_states})


def tying_methods(run: str, corpus: str) -> Iterator[Row]:
    trainer, aligner, model = aligned(run, corpus, "cpu")
    stats = context_statistics(aligner, model, trainer.usual_pass, trainer.em, with_counts=True)
    for method in time_methods(stats):
        figures = {
            "states": method.states,
            "CPU seconds": method.seconds,
            "tenfold: states": method.tenfold_states or 0,
            "tenfold: CPU seconds": method.tenfold_seconds or 0,
        }
        yield Row(f"{len(stats.contexts):,} triphone states", method.method, figures=figures)


def aligned(run: str, corpus: str, device: str) -> tuple[Trainer, Aligner, AcousticModel]:
    """Where training stands between two passes."""
    recogniser = Recogniser.load(Path(run))
    model, lexicon = recogniser.model, recogniser.lexicon
    cepstra = extract(read_corpus(Path(corpus)), model.front_end, None)
    speech = TranscribedSpeech.of(cepstra, lexicon, model.hmm_topology.min_frames)
    trainer = Trainer(speech, lexicon, device=torch.device(device))
    aligner = trainer.aligner(Checkpoint(model))
    aligner.realign(model, _BAND_WIDTH)
    return trainer, aligner, model.to(trainer.device)

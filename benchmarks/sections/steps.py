"""Single steps of training."""

import importlib.util
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.ours import Tiedstate
from benchmarks.peers.kaldi import Kaldi
from benchmarks.probes import baum_welch, training
from benchmarks.probes.training import EM_PASS, MFCC, TREE, TREE_STATISTICS
from benchmarks.rows import Row, attempt, attempt_peer

_BAUM_WELCH_SECONDS = 1800
_ALIGNING = "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1 --beam=10 --retry-beam=40"


def features(bench: Bench) -> Iterator[Row]:
    """Features

    From WAV files to cepstra on disk. Our time leaves out starting Python, and includes removing the mean.
    """

    def by_kaldi(kaldi: Kaldi) -> Iterator[Row]:
        kaldi.write_data("timed", bench.task.train)
        command = ["compute-mfcc-feats", "--config=conf/mfcc.conf"]
        for dither in (1, 0):
            cost = kaldi.shell.run([*command, f"--dither={dither}", "scp:data/timed/wav.scp", "ark:mfcc.ark"])
            yield Row(MFCC, "Kaldi", cost, figures={"dither": "yes" if dither else "no"})

    corpus = bench.task.train.manifest
    yield from attempt(MFCC, bench.ours.name, lambda: bench.ours.probe(training.features, corpus=corpus))
    yield from attempt_peer(MFCC, "Kaldi", by_kaldi, bench.kaldi)


def em_pass(bench: Bench) -> Iterator[Row]:
    """One EM pass

    Alignment, accumulation and update, with each system's finished model, features and graphs at hand.
    We search a band around the last alignment, as every pass but the first does, and Kaldi searches with
    beam 10. Our memory includes finding that last alignment.
    """

    def by_us(ours: Tiedstate) -> Iterator[Row]:
        return ours.probe(
            training.em_pass, run=ours.trained(), corpus=ours.task.train.manifest, device=ours.device
        )

    def by_kaldi(kaldi: Kaldi) -> Iterator[Row]:
        folder, frames = kaldi.trained("tri1"), kaldi.delta_features()
        kaldi.shell.script(f"gzip -dc {folder}/fsts.1.gz > graphs.ark")
        cost = kaldi.shell.script(
            f"gmm-align-compiled {_ALIGNING} {folder}/final.mdl ark:graphs.ark {frames} ark:ali.ark",
            f"gmm-acc-stats-ali {folder}/final.mdl {frames} ark,s,cs:ali.ark pass.acc",
            f"gmm-est {folder}/final.mdl pass.acc pass.mdl",
        )
        yield Row(EM_PASS, "Kaldi tri1", cost, figures={"method": "Viterbi", **kaldi.sizes("tri1")})

    for ours in bench.variants:
        yield from attempt(EM_PASS, ours.name, by_us, ours)
    yield from attempt_peer(EM_PASS, "Kaldi tri1", by_kaldi, bench.kaldi)


def tree(bench: Bench) -> Iterator[Row]:
    """Building the tree

    Both are asked for the same number of states. Our statistics come from a Baum-Welch pass, and Kaldi's from
    a stored alignment. Questions are at hand for both. Our memory is that of one process for both steps.
    """

    def by_us(ours: Tiedstate) -> Iterator[Row]:
        corpus, states = ours.task.train.manifest, bench.options.states
        return ours.probe(training.tree, run=ours.trained(), corpus=corpus, device=ours.device, states=states)

    def by_kaldi(kaldi: Kaldi) -> Iterator[Row]:
        folder, frames = kaldi.trained("tri1"), kaldi.delta_features()
        kaldi.shell.script(f"gzip -dc {folder}/ali.1.gz > ali.ark")
        silences = "--ci-phones=$(cat data/lang/phones/context_indep.csl)"
        cost = kaldi.shell.script(
            f"acc-tree-stats {silences} {folder}/final.mdl {frames} ark:ali.ark tree.acc"
        )
        yield Row(TREE_STATISTICS, "Kaldi", cost)
        cost = kaldi.shell.script(
            f"build-tree --max-leaves={kaldi.states} --cluster-thresh=-1 tree.acc data/lang/phones/roots.int"
            f" {folder}/questions.qst data/lang/topo tree"
        )
        kaldi.shell.script("tree-info tree > info.txt")
        states = int((kaldi.shell.folder / "info.txt").read_text().split()[1])
        yield Row(TREE, "Kaldi", cost, figures={"states": states})

    yield from attempt(TREE, bench.ours.name, by_us, bench.ours)
    yield from attempt_peer(TREE, "Kaldi", by_kaldi, bench.kaldi)


def tying(bench: Bench) -> Iterator[Row]:
    """Every way of tying

    On the CPU, from the corpus's statistics and from a synthetic copy with ten times the contexts. The
    codebook of the entropy and overlap criteria is the finished model's pool of Gaussians.
    """
    ours = bench.ours
    yield from ours.probe(training.tying_methods, run=ours.trained(), corpus=ours.task.train.manifest)


def bare_pass(bench: Bench) -> Iterator[Row]:
    """A bare Baum-Welch pass

    The same HMM, with one Gaussian a state and no pruning, on up to half an hour of the training speech in
    39 dimensions. hmmlearn works in float64. Both processes hold PyTorch, which makes their features.
    """
    ours, speech = bench.ours, bench.task.train
    corpus = speech.at_most(_BAUM_WELCH_SECONDS).manifest
    step = next(iter(baum_welch.TOPOLOGIES))
    yield from attempt(
        step, ours.name, lambda: ours.probe(baum_welch.with_tiedstate, corpus=corpus, device=ours.device)
    )
    yield from attempt_peer(
        step,
        "hmmlearn",
        lambda _: ours.probe(baum_welch.with_hmmlearn, corpus=corpus),
        importlib.util.find_spec("hmmlearn"),
    )

"""Boundaries against those that people placed."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.measuring import Cost, StepError
from benchmarks.ours import Tiedstate
from benchmarks.peers.mfa import Mfa
from benchmarks.peers.viter import Viter
from benchmarks.rows import Row, attempt, attempt_peer
from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.align.manners import manners
from tiedstate.align.reference import Reference, pair_phones, pair_words
from tiedstate.corpus.transcripts.textgrid import read_tiers
from tiedstate.corpus.transcripts.tiers import Interval
from tiedstate.scoring.boundaries import TIERS, boundary_errors

_STEP = "audio to TextGrids"
_FIGURES = {"mean_ms": "mean ms", "median_ms": "median ms", "within_20_ms": "% within 20 ms"}


def boundaries(bench: Bench) -> Iterator[Row]:
    """Boundaries, against Montreal Forced Aligner and viter

    Each system trains itself on the test speech, with its default settings and no pretrained model, and then
    aligns it. An error is the distance of a word's or a phone's start or end from the reference's. A file
    that a system did not align adds no errors. All times include starting the programs.
    """
    options, task = bench.options, bench.self_training
    if not options.reference:
        yield Row(_STEP, "corrected TextGrids (--reference)", status="absent")
        return
    references = {path.stem: path for folder in options.reference for path in folder.rglob("*.TextGrid")}
    said = {path.stem for path in task.test_folder.rglob("*.wav")}
    references = {name: path for name, path in references.items() if name in said}

    def scored(system: str, cost: Cost, folder: Path) -> Row:
        found = {path.stem: path for path in folder.rglob("*.TextGrid")}
        pairs = [(found[name], path) for name, path in references.items() if name in found]
        counts = {"files scored": len(pairs), "not aligned": len(references) - len(pairs)}
        return Row(_STEP, system, cost, figures=counts | errors_of(pairs))

    def by_us(ours: Tiedstate) -> Iterator[Row]:
        command = ("align", f"data.lexicon={task.lexicon_path}", *shlex.split(ours.system.overrides))
        out = ours.shell.folder / "aligned"
        ours.command(*command, f"data.test={ours.sample.manifest}")  # so that compiling is not timed
        yield scored(ours.name, ours.command(*command, f"data.test={task.test_folder}", out=out)[0], out)

    def by_mfa(peer: Mfa) -> Iterator[Row]:
        if options.reuse_mfa:
            yield scored(f"MFA {peer.version}, from an earlier run", peer.earlier_cost(), peer.textgrids)
        else:
            yield scored(f"MFA {peer.version}", peer.align(), peer.textgrids)

    def by_viter(peer: Viter) -> Iterator[Row]:
        yield scored("viter", peer.align(), peer.textgrids)

    for system in options.ours:
        yield from attempt(_STEP, system.name, by_us, bench.ours_on(task, system))
    yield from attempt_peer(_STEP, "MFA", by_mfa, options.mfa and Mfa(options.mfa, task, options.work))
    viter = options.viter and Viter(options.viter, task, options.device, options.work)
    yield from attempt_peer(_STEP, "viter", by_viter, viter)


def errors_of(pairs: list[tuple[Path, Path]]) -> dict[str, float]:
    """For TextGrids, each with its reference."""
    if not pairs:
        raise StepError("no TextGrid of --reference is named as an aligned recording is.")
    alignments, references = {}, {}
    for index, (path, reference) in enumerate(pairs):
        alignments[index] = found = _alignment(*_tiers(path))
        words, phones = _tiers(reference)
        manner_of = manners([phone.phone for phone in found.phones] + [phone.text for phone in phones])
        references[index] = Reference(
            pair_words(found, words), pair_phones(found, phones, manner_of, manner_of)
        )
    errors = boundary_errors(alignments, references)
    return {f"{tier}, {heading}": errors[tier][key] for tier in TIERS for key, heading in _FIGURES.items()}


def _tiers(path: Path) -> list[list[Interval]]:
    tiers = {tier.name: tier.intervals for tier in read_tiers(path)}
    if not all(map(tiers.get, TIERS)):
        raise StepError(f'{path} lacks the tier "words" or "phones".')
    return [tiers[name] for name in TIERS]


def _alignment(words: list[Interval], phones: list[Interval]) -> Alignment:
    def inside(start: float, end: float) -> tuple[AlignedPhone, ...]:
        return tuple(AlignedPhone(text, *times) for *times, text in phones if start < sum(times) / 2 < end)

    return Alignment(tuple(AlignedWord(text, *times, 0, inside(*times)) for *times, text in words), 0, 0)

"""A search's word ends become a lattice.

The search keeps one predecessor for a word, but the word sounds the same after any other that ends in the
same frame on the same phone. So words are first joined at junctions of (frame, phone before, phone after),
with acoustic scores alone, and the language model then splits those by history.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.lattice.arcs import ARC, NO_WORD
from tiedstate.lattice.lattice import Lattice
from tiedstate.lm.model import LanguageModel
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.search.beam.traceback import Grammar, Trace, spread_losses
from tiedstate.search.network.lookahead import NOWHERE
from tiedstate.search.network.tree import Tree
from tiedstate.search.network.vocabulary import SpokenWord


class Language(NamedTuple):
    """What the numbers in a trace stand for."""

    lm: LanguageModel
    spoken: Sequence[SpokenWord]
    phones: tuple[str, ...]


def build_lattice(grammar: Grammar, trace: Trace, language: Language, beam: float) -> Lattice:
    ends, shortfalls = trace.word_ends, trace.scores.max() - trace.scores
    finals = trace.finals[shortfalls <= beam]
    losses = np.full(len(ends), np.inf)
    losses[finals] = shortfalls[shortfalls <= beam]
    acoustics = spread_losses(grammar, ends, losses, beam)
    kept = np.flatnonzero((losses < np.inf) & (ends["previous"] != NOWHERE))
    if len(kept):
        frames, arcs = _join(grammar.tree, ends, kept, acoustics[kept], np.isin(kept, finals))
    else:
        frames, arcs = np.zeros(2, np.int64), np.zeros(1, ARC)
        arcs["target"], arcs["sound"] = 1, grammar.tree.start

    used, arcs["sound"] = np.unique(arcs["sound"], return_inverse=True)
    spoken = [language.spoken[number] for number in used[used < grammar.tree.pause].tolist()]
    silences = len(used) - len(spoken)
    arcs["word"] = np.where(arcs["sound"] < len(spoken), arcs["sound"], NO_WORD)
    junctions = Lattice(
        words=tuple(each.spelling for each in spoken),
        frames=frames,
        arcs=arcs,
        language_weight=grammar.language_weight,
        word_penalty=grammar.word_penalty,
        complete=trace.complete,
        phones=language.phones,
        sounds=(*(each.phones for each in spoken), *[(SILENCE_PHONE,)] * silences),
    )
    numbers = np.array([each.number for each in spoken], np.int64)
    return _with_distinct_words(junctions.composed(language.lm, numbers, beam))


def _join(tree: Tree, ends: Array, kept: Array, acoustics: Array, is_final: Array) -> tuple[Array, Array]:
    """The frames of the junctions, and an arc from each kept word end to each junction that it may reach."""
    pause, ways = (
        tree.root,
        tree.root + 1,
    )  # a pause comes after the phones, since a word may begin with silence

    def junction(after: Array, way: Array) -> Array:
        left = tree.pronunciations["last_phone"][after["pronunciation"]]
        keys: Array = ((after["frame"].astype(np.int64) * ways + left) * ways + way) * (after["frame"] > 0)
        return keys

    own = ends[kept]
    before, said = ends[own["previous"]], tree.pronunciations[own["pronunciation"]]
    openings = junction(before, np.where(said["word"] == NO_WORD, pause, said["first_phone"]))
    keys, sources = np.unique(openings, return_inverse=True)

    owners, rights = _following_phones(tree, own["branch"])
    pausing = owners[(rights == SILENCE_PHONE) & (said["pause"][owners] > -np.inf)]
    owners, rights = np.concatenate([owners, pausing]), np.concatenate([rights, np.full(len(pausing), pause)])
    wanted = junction(own[owners], rights)
    targets = np.searchsorted(keys[:-1], wanted)
    met, closing = keys[targets] == wanted, np.flatnonzero(is_final)
    owners = np.concatenate([owners[met], closing])
    rights = np.concatenate([rights[met], np.full(len(closing), SILENCE_PHONE)])

    arcs = np.zeros(len(owners), ARC)
    arcs["source"], arcs["target"] = (
        sources[owners],
        np.concatenate([targets[met], np.full(len(closing), len(keys))]),
    )
    arcs["acoustic"], arcs["sound"] = acoustics[owners], own["pronunciation"][owners]
    arcs["pronunciation"] = said["score"][owners] + np.where(
        rights == pause, said["pause"][owners], said["no_pause"][owners]
    )
    arcs["left"] = tree.pronunciations["last_phone"][before["pronunciation"][owners]]
    arcs["right"] = np.where(rights == pause, SILENCE_PHONE, rights)
    return np.append(keys // ways**2, own["frame"][closing[0]]), _without_repeats(arcs)


def _following_phones(tree: Tree, branches: Array) -> tuple[Array, Array]:
    """Pairs of a place in `branches` and a phone that may follow that branch."""
    offsets = tree.branches.right_offsets
    starts, lengths = (
        offsets[branches].astype(np.int64),
        (offsets[branches + 1] - offsets[branches]).astype(np.int64),
    )
    owners = np.repeat(np.arange(len(branches)), lengths)
    slots = np.arange(len(owners)) + (starts - (np.cumsum(lengths) - lengths))[owners]
    return owners, tree.branches.rights[slots].astype(np.int64)


def _without_repeats(arcs: Array) -> Array:
    """Several histories may have found one arc. The best is kept, and the arcs are sorted by target."""
    arcs = arcs[np.lexsort((-arcs["acoustic"], arcs["sound"], arcs["source"], arcs["target"]))]
    differs = np.any(
        [np.diff(arcs[field], prepend=-1) != 0 for field in ("sound", "source", "target")], axis=0
    )
    distinct: Array = arcs[differs]
    return distinct


def _with_distinct_words(lattice: Lattice) -> Lattice:
    numbers = {word: number for number, word in enumerate(dict.fromkeys(lattice.words))}
    lattice.arcs["word"] = np.array([*map(numbers.__getitem__, lattice.words), NO_WORD])[lattice.arcs["word"]]
    return dataclasses.replace(lattice, words=tuple(numbers))

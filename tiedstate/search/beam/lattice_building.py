"""A search's word ends become a lattice.

The search keeps one predecessor for a word, but its acoustic score is the same after any other that ends
in the same frame on the same phone. So words are first joined at junctions of (frame, left context, right
context), with acoustic scores alone, and the language model then splits those by history.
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
from tiedstate.search.beam.traceback import Grammar, Traceback, spread_extra_costs
from tiedstate.search.network.lookahead import NOWHERE
from tiedstate.search.network.tree import Tree
from tiedstate.search.network.vocabulary import SpokenWord


class Language(NamedTuple):
    """What the numbers in a traceback stand for."""

    lm: LanguageModel
    spoken: Sequence[SpokenWord]
    phones: tuple[str, ...]


def build_lattice(grammar: Grammar, traceback: Traceback, language: Language, beam: float) -> Lattice:
    ends, final_costs = traceback.word_ends, traceback.scores.max() - traceback.scores
    finals = traceback.finals[final_costs <= beam]
    extra_costs = np.full(len(ends), np.inf)
    extra_costs[finals] = final_costs[final_costs <= beam]
    acoustics = spread_extra_costs(grammar, ends, extra_costs, beam)
    kept = np.flatnonzero((extra_costs < np.inf) & (ends["previous"] != NOWHERE))
    if len(kept):
        frames, arcs = _join(grammar.tree, ends, kept, acoustics[kept], np.isin(kept, finals))
    else:
        frames, arcs = np.zeros(2, np.int64), np.zeros(1, ARC)
        arcs["target"], arcs["variant"] = 1, grammar.tree.start

    used, arcs["variant"] = np.unique(arcs["variant"], return_inverse=True)
    spoken = [language.spoken[number] for number in used[used < grammar.tree.pause].tolist()]
    silences = len(used) - len(spoken)
    arcs["word"] = np.where(arcs["variant"] < len(spoken), arcs["variant"], NO_WORD)
    junctions = Lattice(
        words=tuple(word.spelling for word in spoken),
        frames=frames,
        arcs=arcs,
        language_weight=grammar.language_weight,
        word_penalty=grammar.word_penalty,
        complete=traceback.complete,
        phones=language.phones,
        variant_phones=(*(word.phones for word in spoken), *[(SILENCE_PHONE,)] * silences),
    )
    numbers = np.array([word.number for word in spoken], np.int64)
    return _with_distinct_words(junctions.composed(language.lm, numbers, beam))


def _join(tree: Tree, ends: Array, kept: Array, acoustics: Array, is_final: Array) -> tuple[Array, Array]:
    """The frames of the junctions, and an arc from each kept word end to each junction that it may rword."""
    # A junction's right context is a phone or a pause, which differs from a word that begins with silence.
    pause, contexts = tree.root, tree.root + 1

    def junction(after: Array, right: Array) -> Array:
        left = tree.pronunciations["last_phone"][after["pronunciation"]]
        keys: Array = ((after["frame"].astype(np.int64) * contexts + left) * contexts + right) * (
            after["frame"] > 0
        )
        return keys

    kept_ends = ends[kept]
    before, entries = ends[kept_ends["previous"]], tree.pronunciations[kept_ends["pronunciation"]]
    openings = junction(before, np.where(entries["word"] == NO_WORD, pause, entries["first_phone"]))
    keys, sources = np.unique(openings, return_inverse=True)

    rows, rights = _following_phones(tree, kept_ends["branch"])
    pausing = rows[(rights == SILENCE_PHONE) & (entries["pause"][rows] > -np.inf)]
    rows, rights = np.concatenate([rows, pausing]), np.concatenate([rights, np.full(len(pausing), pause)])
    wanted = junction(kept_ends[rows], rights)
    targets = np.searchsorted(keys[:-1], wanted)
    joined, closing = keys[targets] == wanted, np.flatnonzero(is_final)
    rows = np.concatenate([rows[joined], closing])
    rights = np.concatenate([rights[joined], np.full(len(closing), SILENCE_PHONE)])

    arcs = np.zeros(len(rows), ARC)
    arcs["source"] = sources[rows]
    arcs["target"] = np.concatenate([targets[joined], np.full(len(closing), len(keys))])
    arcs["acoustic"], arcs["variant"] = acoustics[rows], kept_ends["pronunciation"][rows]
    arcs["pronunciation"] = entries["score"][rows] + np.where(
        rights == pause, entries["pause"][rows], entries["no_pause"][rows]
    )
    arcs["left"] = tree.pronunciations["last_phone"][before["pronunciation"][rows]]
    arcs["right"] = np.where(rights == pause, SILENCE_PHONE, rights)
    return np.append(keys // contexts**2, kept_ends["frame"][closing[0]]), _without_repeats(arcs)


def _following_phones(tree: Tree, branches: Array) -> tuple[Array, Array]:
    """Pairs of a place in `branches` and a phone that may follow that branch."""
    offsets = tree.branches.right_offsets
    starts = offsets[branches].astype(np.int64)
    lengths = offsets[branches + 1] - starts
    rows = np.repeat(np.arange(len(branches)), lengths)
    slots = np.arange(len(rows)) + (starts - (np.cumsum(lengths) - lengths))[rows]
    return rows, tree.branches.rights[slots].astype(np.int64)


def _without_repeats(arcs: Array) -> Array:
    """Several histories may have found one arc. The best is kept, and the arcs are sorted by target."""
    arcs = arcs[np.lexsort((-arcs["acoustic"], arcs["variant"], arcs["source"], arcs["target"]))]
    differs = np.any(
        [np.diff(arcs[field], prepend=-1) != 0 for field in ("variant", "source", "target")], axis=0
    )
    distinct: Array = arcs[differs]
    return distinct


def _with_distinct_words(lattice: Lattice) -> Lattice:
    numbers = {word: number for number, word in enumerate(dict.fromkeys(lattice.words))}
    lattice.arcs["word"] = np.array([*map(numbers.__getitem__, lattice.words), NO_WORD])[lattice.arcs["word"]]
    return dataclasses.replace(lattice, words=tuple(numbers))

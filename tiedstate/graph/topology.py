"""The nodes and arcs of utterance graphs, before any model labels them.

A word's first phone has a copy for each phone that may precede it, and its last phone one for each that may
follow, so every node is one state of one triphone. Nodes are numbered along the utterance, with a word's
pronunciations interleaved. Every arc then points forward, and alternatives fall into the same narrow band.
The numbering depends on no model, so an alignment outlives the model that made it.
"""

import math
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.tying import SILENCE_PHONE

NONE = -1  # the token and variant of silence, and the source of an arc that starts an utterance
_ANY_PHONE = -1
_LEADING_PAUSE = 0.5


class Topology(NamedTuple):
    """`nodes` is (nodes, 7): phone, state, left, right, position, token, variant. Arcs ascend by target."""

    node_offsets: Array
    nodes: Array
    arcs: Array  # (arcs, 2): source and target
    arc_weights: Array
    final: Array

    @property
    def contexts(self) -> Array:
        """Each node's index into a tying's table, (nodes, 5)."""
        return self.nodes[:, :5]

    @property
    def tokens(self) -> Array:
        """Each node's place in its transcript."""
        return self.nodes[:, 5]

    @property
    def variants(self) -> Array:
        return self.nodes[:, 6]


class _Exit(NamedTuple):
    """A node that ends a word, and the phone that it expects next."""

    node: int
    phone: int
    right: int
    pause: float


class _Draft(NamedTuple):
    nodes: list[tuple[int, int, int, int, int, int, int]]
    arcs: list[tuple[int, int, float]]
    states_per_phone: int


def build_topology(spellings: FlatTranscripts, utterances: Array, states_per_phone: int) -> Topology:
    return Topology(*_build(spellings, utterances, states_per_phone))


@kernel
def _build(spellings: FlatTranscripts, utterances: Array, states_per_phone: int) -> tuple[Array, ...]:
    # An empty slice is how Numba learns the type of an empty list.
    draft = _Draft([(0, 0, 0, 0, 0, 0, 0)][:0], [(0, 0, 0.0)][:0], states_per_phone)
    node_offsets, endings = [0], [_Exit(0, 0, 0, 0.0)][:0]
    for utterance in utterances:
        words = spellings.token_words[
            spellings.token_offsets[utterance] : spellings.token_offsets[utterance + 1]
        ]
        exits = [_Exit(NONE, SILENCE_PHONE, _ANY_PHONE, _LEADING_PAUSE)]
        _add_silence(draft, exits)
        for token in range(len(words)):
            exits = _add_word(draft, spellings, words, token, exits)
            _add_silence(draft, exits)
        endings.extend(exits)
        node_offsets.append(len(draft.nodes))

    nodes, final = np.empty((len(draft.nodes), 7), np.int64), np.full(len(draft.nodes), -np.inf)
    for node, fields in enumerate(draft.nodes):
        for column in range(7):
            nodes[node, column] = fields[column]
    arcs, weights = np.empty((len(draft.arcs), 2), np.int64), np.empty(len(draft.arcs))
    for arc, (source, target, weight) in enumerate(draft.arcs):
        arcs[arc, 0], arcs[arc, 1], weights[arc] = source, target, weight
    for ending in endings:
        if ending.node != NONE:
            final[ending.node] = math.log(1 - ending.pause)
    return np.array(node_offsets), nodes, arcs, weights, final


@inlined
def _add_silence(draft: _Draft, exits: list[_Exit]) -> None:
    for leaving in exits:
        if leaving.right == SILENCE_PHONE or leaving.right == _ANY_PHONE:
            draft.arcs.append((leaving.node, len(draft.nodes), math.log(leaving.pause)))
    for state in range(draft.states_per_phone):
        if state > 0:
            draft.arcs.append((len(draft.nodes) - 1, len(draft.nodes), 0.0))
        draft.nodes.append((SILENCE_PHONE, state, 0, 0, 0, NONE, NONE))
    exits.append(_Exit(len(draft.nodes) - 1, SILENCE_PHONE, _ANY_PHONE, 0.0))


@inlined
def _following_phones(spellings: FlatTranscripts, words: Array, token: int) -> list[int]:
    phones = [SILENCE_PHONE]
    if token + 1 < len(words):
        word = words[token + 1]
        for variant in range(spellings.variant_offsets[word], spellings.variant_offsets[word + 1]):
            if spellings.phones[spellings.phone_offsets[variant]] not in phones:
                phones.append(spellings.phones[spellings.phone_offsets[variant]])
    return phones


@inlined
def _add_word(
    draft: _Draft, spellings: FlatTranscripts, words: Array, token: int, entries: list[_Exit]
) -> list[_Exit]:
    """Add every pronunciation of a word after `entries`, and return the ways out of them."""
    lefts, rights, exits = [SILENCE_PHONE], _following_phones(spellings, words, token), entries[:0]
    for entry in entries:
        if entry.phone not in lefts:
            lefts.append(entry.phone)
    base, stop = spellings.variant_offsets[words[token]], spellings.variant_offsets[words[token] + 1]
    # Without np.diff and sum, for which Numba imports SciPy's linear algebra whenever the kernel is loaded.
    offsets = spellings.phone_offsets[base : stop + 1] * draft.states_per_phone
    lengths = offsets[1:] - offsets[:-1]
    depths, previous = np.zeros_like(lengths), np.zeros_like(lengths)  # previous: the last state's first copy

    for _ in range(offsets[-1] - offsets[0]):
        chosen = 0
        for other in range(1, len(lengths)):
            if (depths[other] + 0.5) / lengths[other] < (depths[chosen] + 0.5) / lengths[chosen]:
                chosen = other
        variant, (place, state) = base + chosen, divmod(depths[chosen], draft.states_per_phone)
        index = spellings.phone_offsets[variant] + place
        phone, is_first, is_last = (
            spellings.phones[index],
            place == 0,
            index + 1 == spellings.phone_offsets[variant + 1],
        )
        first_copy, right_count = len(draft.nodes), len(rights) if is_last else 1
        for copy in range((len(lefts) if is_first else 1) * right_count):
            node = first_copy + copy
            left = lefts[copy // right_count] if is_first else spellings.phones[index - 1]
            right = rights[copy % right_count] if is_last else spellings.phones[index + 1]
            draft.nodes.append((phone, state, left, right, is_first + 2 * is_last, token, variant))
            if state > 0:
                draft.arcs.append((previous[chosen] + copy, node, 0.0))
            elif is_first:
                for entry in entries:
                    if entry.phone == left and (entry.right == phone or entry.right == _ANY_PHONE):
                        weight = math.log(1 - entry.pause) + spellings.log_probabilities[variant]
                        draft.arcs.append((entry.node, node, weight))
            else:
                for source in range(previous[chosen], previous[chosen] + (len(lefts) if place == 1 else 1)):
                    draft.arcs.append((source, node, 0.0))
            if depths[chosen] + 1 == lengths[chosen]:
                exits.append(_Exit(node, phone, right, spellings.pauses[variant]))
        depths[chosen] += 1
        previous[chosen] = first_copy
    return exits

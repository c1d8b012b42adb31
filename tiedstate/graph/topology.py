"""The nodes and arcs of utterance graphs, before any model labels them.

A word's first phone has a copy for each phone that may precede it, and its last phone one for each that may
follow, so every node is one state of one triphone. Nodes are numbered along the utterance, with a word's
pronunciations interleaved. Every arc between phones then points forward, and alternatives fall into the same
narrow band. The numbering depends only on the HMMs' topology, so an alignment outlives its model.
"""

import math
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.transitions import HmmTopology
from tiedstate.model.tying import SILENCE_PHONE, Position

NONE = -1  # the token and variant of silence, and the source of an arc that starts an utterance
_ANY_PHONE = -1
_LEADING_PAUSE = 0.5


class Topology(NamedTuple):
    """`nodes` is (nodes, 7): phone, state, left, right, position, token, variant. Arcs ascend by target.

    `crossings` tells which arcs lead into another phone, (arcs,). It is None for plain chains.
    """

    node_offsets: Array
    nodes: Array
    arcs: Array  # (arcs, 2): source and target
    arc_weights: Array
    final: Array
    crossings: Array | None = None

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


def build_topology(
    spellings: FlatTranscripts, utterances: Array, states_per_phone: int | HmmTopology
) -> Topology:
    """A number of states stands for plain chains."""
    hmms = states_per_phone
    if isinstance(hmms, HmmTopology) and hmms.mask:
        return _with_hmms(Topology(*_build(spellings, utterances, 1)), spellings, hmms)
    return Topology(*_build(spellings, utterances, hmms.shape[1] if isinstance(hmms, HmmTopology) else hmms))


def _with_hmms(phones: Topology, spellings: FlatTranscripts, hmms: HmmTopology) -> Topology:
    """From a graph with one node for each phone to that of their states."""
    kinds, arcs = phones.nodes[:, 0], hmms.arcs
    counts = hmms.state_counts[kinds]
    owners, firsts = np.arange(len(kinds)).repeat(counts), np.append(0, counts.cumsum())
    states = np.arange(len(owners)) - firsts[owners]
    order = _along_words(phones, spellings, owners, (states + 0.5) / counts[owners])
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order))

    within, sources, targets = (arcs[:, 1:, :-1] & ~np.eye(hmms.shape[1], dtype=bool))[kinds].nonzero()
    before, after = phones.arcs.T
    exits = np.where((before == NONE)[:, None], np.arange(hmms.shape[1]) == 0, arcs[kinds[before], 1:, -1])
    between, leaving, entering = (exits[:, :, None] & arcs[kinds[after], :1, :-1]).nonzero()
    sources = np.append(
        firsts[within] + sources, np.where(before[between] == NONE, NONE, firsts[before[between]] + leaving)
    )
    targets = numbers[np.append(firsts[within] + targets, firsts[after[between]] + entering)]
    by_target = targets.argsort(kind="stable")

    nodes = phones.nodes[owners[order]]
    nodes[:, 1] = states[order]
    return Topology(
        firsts[phones.node_offsets],
        nodes,
        np.column_stack([np.where(sources == NONE, NONE, numbers[sources]), targets])[by_target],
        np.append(np.zeros(len(within)), phones.arc_weights[between])[by_target],
        np.where(arcs[nodes[:, 0], 1 + nodes[:, 1], -1], phones.final[owners[order]], -np.inf),
        by_target >= len(within),
    )


def _along_words(phones: Topology, spellings: FlatTranscripts, owners: Array, fractions: Array) -> Array:
    """The order of the states, each of which lies a fraction of the way through its owner among `phones`."""
    is_new = np.diff(phones.tokens, prepend=NONE - 1) != 0
    is_new[phones.node_offsets[:-1]] = True
    words, variants, positions = is_new.cumsum(), phones.variants, phones.nodes[:, 4]
    # Within a pronunciation, the phones inside it are in order, and the first and last have copies.
    grouped = np.lexsort((variants, words))
    starts = (np.diff(words[grouped], prepend=0) != 0) | (np.diff(variants[grouped], prepend=NONE - 1) != 0)
    inside, places = (positions[grouped] == Position.INSIDE).cumsum(), np.empty(len(words), np.int64)
    places[grouped] = inside - np.maximum.accumulate(np.where(starts, inside, 0))
    places += positions == Position.LAST
    lengths = np.append(np.diff(spellings.phone_offsets), 1)[variants]
    return np.lexsort((variants[owners], (places[owners] + fractions) / lengths[owners], words[owners]))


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


def furthest_fall(topology: Topology) -> int:
    """The most nodes by which a path can lie behind the furthest that it has been."""
    sources, targets = topology.arcs.T
    is_backward = sources > targets
    size = len(topology.nodes) + 1
    spanned = (
        np.bincount(targets[is_backward], minlength=size) - np.bincount(sources[is_backward], minlength=size)
    ).cumsum()
    edges = np.flatnonzero(np.diff(spanned > 0, prepend=False))
    return int(np.diff(edges)[::2].max(initial=0))

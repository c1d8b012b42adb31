"""The data of a search: what all searches share and only read, and what each one writes."""

from typing import NamedTuple, Self

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.ops.compiled import record
from tiedstate.ops.lanes import LANES
from tiedstate.search.network.lookahead import NOWHERE, Lookahead
from tiedstate.search.network.tree import Tree
from tiedstate.search.settings import SearchSettings

HISTOGRAM_BINS = 256
_FIRST_HMMS = 8000  # not a power of two, whose rows would compete for the same cache sets
_FIRST_WORD_ENDS = 1 << 18

# An active phone HMM. Its first three fields identify it.
HMM = record(
    lm_state=np.uint32,  # its lookahead entry; in a word's tail, the history after that word
    node=np.uint32,
    branch=np.uint32,
    lookahead=np.float32,  # the language-model lookahead that its scores include
)
# A path between HMMs has a score without lookahead, its back-pointer, and the phone before its word.
DEPARTURE = record(entry=np.int32, score=np.float32, backpointer=np.int32, left=np.uint32, cutoff=np.float32)
ARRIVAL = record(
    lm_state=np.uint32,
    node=np.uint32,
    lookahead=np.float32,
    score=np.float32,
    backpointer=np.int32,
    left=np.uint16,
    phone=np.uint16,  # the node's, and below its branches after that left phone
    first=np.uint32,
    stop=np.uint32,
)
WORD_END = record(
    score=np.float64,  # of the whole path, before the choice of a pause
    frame=np.int32,  # the first after the word
    pronunciation=np.uint32,
    branch=np.uint32,
    history=np.uint32,
    previous=np.int32,
)
STATUS = record(
    frame=np.int64,
    hmms=np.int64,
    word_ends=np.int64,
    departures=np.int64,
    arrivals=np.int64,
    offset=np.float64,  # taken from every token's score so far, to keep float32 precise
    hmms_advanced=np.int64,
)


class Network(NamedTuple):
    tree: Tree
    lookahead: Lookahead


class Limits(NamedTuple):
    """The search settings, in the types that compiled code computes with."""

    language_weight: np.float32
    word_penalty: np.float32
    beam: np.float32
    word_beam: np.float32
    max_active: int
    min_active: int
    max_word_ends: int

    @classmethod
    def of(cls, settings: SearchSettings) -> Self:
        largest_int = np.iinfo(np.int64).max
        return cls(
            np.float32(settings.language_weight),
            np.float32(settings.word_penalty),
            np.float32(settings.beam),
            np.float32(settings.word_beam),
            min(settings.max_active, largest_int),
            min(settings.min_active, settings.max_active, largest_int),
            min(settings.max_word_ends, largest_int),
        )


class Pruning(NamedTuple):
    """What decides whether a path may enter an HMM in this frame.

    Attributes:
        cutoff: what its pruning score must exceed.
        am_lookahead: the acoustic lookahead of entering each phone, (phones,).
    """

    cutoff: np.float32
    language_weight: np.float32
    am_lookahead: Array


class Tokens(NamedTuple):
    """The states of the active HMMs, each array (states per phone, capacity), so that loops vectorise.

    Attributes:
        scores: of the best path into each state, up to the last frame.
        backpointers: the word end that each of those paths came from.
        next_scores, next_backpointers: the same two after this frame's transitions.
        pruning_scores: `next_scores` with the acoustic lookahead added.
        tied_states, self_loops, forwards: copies of each HMM's states and log transition probabilities.
    """

    scores: Array
    backpointers: Array
    next_scores: Array
    next_backpointers: Array
    pruning_scores: Array
    tied_states: Array
    self_loops: Array
    forwards: Array


class Exits(NamedTuple):
    """The best path out of each active HMM scores `scores` + `weights`. All are (capacity,).

    For plain chains they are the last rows of the tokens. For other HMMs, `find_exits` fills them.
    """

    scores: Array
    weights: Array
    backpointers: Array


class Active(NamedTuple):
    """The active HMMs, among which some have died since they were last compacted.

    Attributes:
        hmms, phones: (capacity,)
        best_scores: each HMM's best pruning score, (capacity,).
        slots: a hash table of the HMMs, whose size is a power of two.
    """

    hmms: Array
    phones: Array
    best_scores: Array
    slots: Array


class Crossings(NamedTuple):
    """One frame's paths between HMMs.

    Attributes:
        exits: the HMMs that a path leaves, then just those that end a word, (capacity,).
        exit_scores: the scores of the latter, (capacity,).
        departures: paths that leave a node that words share, (capacity,).
        arrivals: paths that enter a node, (capacity,).
        visited: the nodes that one departure has entered so far.
    """

    exits: Array
    exit_scores: Array
    departures: Array
    arrivals: Array
    visited: Array


class Workspace(NamedTuple):
    """One search's own memory. `status` is one record, and `word_ends` are in order of time."""

    status: Array
    active: Active
    tokens: Tokens
    crossings: Crossings
    histogram: Array
    word_ends: Array
    exits: Exits
    entering: Array


def new_workspace(tree: Tree, history: int, score: float) -> Workspace:
    """A search with one path, which is about to leave the start."""
    active, tokens, crossings = _allocate(_FIRST_HMMS, tree)
    node = tree.pronunciations["leaf"][tree.start]
    active.hmms[0], active.phones[0] = (
        (history, node, tree.branches.fan_outs["first"][tree.nodes["fan_out"][node]], 0.0),
        0,
    )
    tokens.scores[:, 0], tokens.backpointers[:, 0], tokens.tied_states[:, 0] = -np.inf, NOWHERE, 0
    tokens.self_loops[:, 0], tokens.forwards[:, 0], tokens.scores[-1, 0] = -np.inf, 0.0, 0.0
    status = np.zeros(1, STATUS)
    status["hmms"], status["offset"] = 1, score
    histogram, word_ends = np.empty(HISTOGRAM_BINS, np.int32), np.empty(_FIRST_WORD_ENDS, WORD_END)
    exits = _exits(tokens, tree)
    exits.backpointers[0] = NOWHERE
    return Workspace(
        status, active, tokens, crossings, histogram, word_ends, exits, np.empty(tree.root, np.float32)
    )


def with_more_hmms(space: Workspace, tree: Tree) -> Workspace:
    capacity = len(space.active.hmms)
    active, tokens, crossings = _allocate(2 * capacity, tree)
    active.hmms[:capacity], active.phones[:capacity] = space.active.hmms, space.active.phones
    for new, old in zip(tokens, space.tokens, strict=True):
        new[:, :capacity] = old
    exits = _exits(tokens, tree)
    exits.backpointers[:capacity] = space.exits.backpointers
    return space._replace(active=active, tokens=tokens, crossings=crossings, exits=exits)


def _exits(tokens: Tokens, tree: Tree) -> Exits:
    rows = tokens.scores[-1], tokens.forwards[-1], tokens.backpointers[-1]
    return Exits(*map(np.zeros_like, rows) if len(tree.branches.arcs) else rows)


def _allocate(capacity: int, tree: Tree) -> tuple[Active, Tokens, Crossings]:
    """Room for whole vectors. Spare HMMs hold zeros, which are a valid phone and a valid tied state."""
    capacity += -capacity % LANES

    def rows(*kinds: type | np.dtype[np.void]) -> list[Array]:
        return [np.zeros(capacity, kind) for kind in kinds]

    hmms, phones, best_scores = rows(HMM, np.uint32, np.float32)
    exits, exit_scores, departures, arrivals = rows(np.uint32, np.float32, DEPARTURE, ARRIVAL)
    integers = {"backpointers": np.int32, "next_backpointers": np.int32, "tied_states": np.uint32}
    shape = (tree.branches.hmm_states.shape[1], capacity)
    return (
        Active(hmms, phones, best_scores, np.empty(2 << capacity.bit_length(), np.int32)),
        Tokens(*(np.zeros(shape, integers.get(name, np.float32)) for name in Tokens._fields)),
        Crossings(exits, exit_scores, departures, arrivals, np.empty(len(tree.nodes), np.uint32)),
    )

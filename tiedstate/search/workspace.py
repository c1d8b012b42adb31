"""The data of a search: what all searches share and only read, and what each one writes."""

from typing import NamedTuple, Self

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.search.compiled import record
from tiedstate.search.lookahead import NOWHERE, Lookahead
from tiedstate.search.settings import SearchSettings
from tiedstate.search.tree import Tree

HISTOGRAM_BINS = 256
SLOTS_PER_HMM = 4
_FIRST_HMMS = 1 << 14
_FIRST_WORD_ENDS = 1 << 18

# An active phone HMM. Its first three fields identify it.
HMM = record(
    place=np.uint32,  # its lookahead entry; in a word's tail, the history after that word
    node=np.uint32,
    branch=np.uint32,
    lookahead=np.float32,  # the part of its scores that is only anticipated
)
# One state of an active HMM: the best path into it, and the word end from which that path came.
TOKEN = record(score=np.float32, origin=np.int32)
# A path that asks to enter an HMM.
ARRIVAL = record(
    place=np.uint32, node=np.uint32, branch=np.uint32, lookahead=np.float32, score=np.float32, origin=np.int32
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
    visit=np.int64,  # counts the tree nodes left
    offset=np.float64,  # taken from every token's score so far, to keep float32 precise
    best=np.float32,
    cutoff=np.float32,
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
    max_word_ends: int

    @classmethod
    def of(cls, settings: SearchSettings) -> Self:
        most = np.iinfo(np.int64).max
        return cls(
            np.float32(settings.language_weight),
            np.float32(settings.word_penalty),
            np.float32(settings.beam),
            np.float32(settings.word_beam),
            min(settings.max_active, most),
            min(settings.max_word_ends, most),
        )


class Workspace(NamedTuple):
    """One search's own memory.

    Attributes:
        status: one record.
        hmms: (capacity,)
        tokens: (capacity, states per phone)
        peaks: each HMM's best score, (capacity,).
        arrivals: (capacity,)
        leavers: the HMMs that a path leaves in this frame, (capacity,).
        leaving_scores: the scores of those that end a word, (capacity,).
        slots: a hash table of the HMMs, (SLOTS_PER_HMM · capacity,).
        visits: the last visit that entered each tree node, (nodes,).
        word_ends: in order of time.
    """

    status: Array
    hmms: Array
    tokens: Array
    peaks: Array
    arrivals: Array
    leavers: Array
    leaving_scores: Array
    slots: Array
    visits: Array
    histogram: Array
    word_ends: Array


def new_workspace(tree: Tree, history: int, score: float) -> Workspace:
    """A search with one path, which is about to leave the start."""
    space = Workspace(
        status=np.zeros(1, STATUS),
        visits=np.zeros(len(tree.nodes), np.uint32),
        histogram=np.empty(HISTOGRAM_BINS, np.int32),
        word_ends=np.empty(_FIRST_WORD_ENDS, WORD_END),
        **_hmm_arrays(_FIRST_HMMS, tree.branches.steps.shape[1]),
    )
    node = tree.pronunciations["leaf"][tree.start]
    space.hmms[0] = (history, node, tree.branches.fans["first"][tree.nodes["fan"][node]], 0.0)
    space.tokens[0] = (-np.inf, NOWHERE)
    space.tokens["score"][0, -1] = space.peaks[0] = 0.0
    space.status["hmms"], space.status["offset"], space.status["cutoff"] = 1, score, -np.inf
    return space


def with_more_hmms(space: Workspace) -> Workspace:
    capacity, states_per_phone = space.tokens.shape
    larger = space._replace(**_hmm_arrays(2 * capacity, states_per_phone))
    larger.hmms[:capacity], larger.tokens[:capacity] = space.hmms, space.tokens
    larger.peaks[:capacity] = space.peaks
    return larger


def _hmm_arrays(capacity: int, states_per_phone: int) -> dict[str, Array]:
    return {
        "hmms": np.empty(capacity, HMM),
        "tokens": np.empty((capacity, states_per_phone), TOKEN),
        "peaks": np.empty(capacity, np.float32),
        "arrivals": np.empty(capacity, ARRIVAL),
        "leavers": np.empty(capacity, np.uint32),
        "leaving_scores": np.empty(capacity, np.float32),
        "slots": np.empty(SLOTS_PER_HMM * capacity, np.int32),
    }

"""The traceback: the word ends that paths point back to, the best path through them, and their pruning."""

from typing import NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.lattice.arcs import NO_WORD
from tiedstate.lm.model import END_WORD, Trie, follow
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.compiled import Record, signed
from tiedstate.search.beam.tokens import find_exits
from tiedstate.search.beam.workspace import WORD_END, Workspace
from tiedstate.search.network.lookahead import NOWHERE
from tiedstate.search.network.tree import SHARED, Tree


class Grammar(NamedTuple):
    """All that scores the step from one word end to the next, apart from the acoustics."""

    tree: Tree
    trie: Trie
    language_weight: float
    word_penalty: float


class Traceback(NamedTuple):
    """A finished search: its word ends, those that end a path, and the scores of those paths."""

    word_ends: Array
    finals: Array
    scores: Array
    complete: bool

    def best_path(self) -> Array:
        """Its word ends, from the start's on."""
        path, previous = [], self.word_ends["previous"]
        index = self.finals[self.scores.argmax()]
        while index != NOWHERE:
            path.append(index)
            index = previous[index]
        return self.word_ends[path[::-1]]


def finalise(grammar: Grammar, space: Workspace, *, at_last_frame: bool) -> Traceback:
    """End every path that can end a sentence here. If none can, end the best path where it stands."""
    tree, status = grammar.tree, space.status[0]
    hmms, earlier = space.active.hmms[: status["hmms"]], space.word_ends[: status["word_ends"]]
    if not (space.tokens.scores[:, : len(hmms)] > -np.inf).any():
        raise InputError(
            f"by frame {status['frame'] - 1}, every path in the beam has met a score of minus infinity. "
            "Floor the scores, or widen the beams."
        )

    exits = np.flatnonzero(tree.nodes["ends_word"][hmms["node"]])
    exits = exits[tree.branches.rights[tree.branches.right_offsets[hmms["branch"][exits]]] == SILENCE_PHONE]
    if len(tree.branches.arcs) and status["frame"]:
        find_exits(tree.branches, space.tokens, space.active, len(hmms), space.exits)
    ends = _word_ends(tree, space, space.exits.scores, space.exits.backpointers, exits)
    ends["score"] += space.exits.weights[exits]
    sentence_ends = np.array(
        [follow(grammar.trie, history, END_WORD)[0] for history in ends["history"].tolist()]
    )
    scores = ends["score"] + grammar.language_weight * (
        sentence_ends + tree.pronunciations["no_pause"][ends["pronunciation"]]
    )
    possible = scores > -np.inf
    if at_last_frame and possible.any():
        finals = len(earlier) + np.arange(possible.sum())
        return Traceback(np.concatenate([earlier, ends[possible]]), finals, scores[possible], complete=True)

    state, index = divmod(int(space.tokens.scores[:, : len(hmms)].argmax()), len(hmms))
    end = _word_ends(
        tree, space, space.tokens.scores[state], space.tokens.backpointers[state], np.array([index])
    )
    word_is_known = tree.nodes["pronunciation"][hmms["node"][index]] != SHARED
    finals = np.array([len(earlier) if word_is_known else end["previous"][0]])
    return Traceback(
        np.concatenate([earlier, end[: int(word_is_known)]]), finals, end["score"], complete=False
    )


def _word_ends(tree: Tree, space: Workspace, scores: Array, backpointers: Array, indices: Array) -> Array:
    """Word ends for some HMMs, given a path in each of the active ones."""
    status, hmms = space.status[0], space.active.hmms[indices]
    ends = np.empty(len(hmms), WORD_END)
    ends["score"] = status["offset"] + (scores[indices] - hmms["lookahead"]).astype(np.float64)
    ends["frame"], ends["previous"] = status["frame"], backpointers[indices]
    ends["pronunciation"] = tree.nodes["pronunciation"][hmms["node"]]
    ends["branch"], ends["history"] = hmms["branch"], hmms["lm_state"]
    return ends


def collect_garbage(grammar: Grammar, space: Workspace, lattice_beam: float | None) -> Workspace:
    """Drop the word ends that no live path or lattice can use, and leave room for as many again."""
    status = space.status[0]
    ends, backpointers = (
        space.word_ends[: status["word_ends"]],
        space.tokens.backpointers[:, : status["hmms"]],
    )
    alive = (space.tokens.scores[:, : status["hmms"]] > -np.inf) & (backpointers != NOWHERE)
    extra_costs = np.full(len(ends), np.inf)
    extra_costs[backpointers[alive]] = 0.0
    if lattice_beam is None:
        _spread_to_predecessors(ends["previous"].copy(), extra_costs)
    else:
        extra_costs[np.isin(ends["frame"], ends["frame"][extra_costs == 0])] = 0.0
        spread_extra_costs(grammar, ends, extra_costs, lattice_beam)

    kept = extra_costs < np.inf
    renumbered = np.append(np.cumsum(kept) - 1, NOWHERE)
    backpointers[:] = renumbered[np.where(alive, backpointers, NOWHERE)]
    count = status["word_ends"] = int(kept.sum())
    grown = np.empty(max(len(space.word_ends), 2 * (count + status["hmms"])), WORD_END)
    grown[:count] = ends[kept]
    grown["previous"][:count] = renumbered[grown["previous"][:count]]
    return space._replace(word_ends=grown)


@kernel
def _spread_to_predecessors(previous: Array, extra_costs: Array) -> None:
    for index in range(len(previous) - 1, -1, -1):
        if extra_costs[index] < np.inf and previous[index] != NOWHERE:
            extra_costs[previous[index]] = 0.0


@kernel
def spread_extra_costs(grammar: Grammar, ends: Array, extra_costs: Array, beam: float) -> Array:
    """Spread extra costs back from the last word ends. Each is about what the best path through it loses.

    A word may follow not only its own predecessor but any that ended in the same frame, on the same phone, in
    a branch that allows the word's first phone: its acoustic score is the same after each. Beyond the beam,
    an extra cost stays infinite.

    Returns:
        The acoustic score of each word end that has a finite extra cost.
    """
    pronunciations, acoustics = grammar.tree.pronunciations, np.empty(len(ends))
    for index in range(len(ends) - 1, -1, -1):
        end = ends[index]
        if extra_costs[index] == np.inf or end.previous == NOWHERE:
            continue
        predecessor, following = ends[end.previous], pronunciations[end.pronunciation]
        extra_costs[end.previous] = min(extra_costs[end.previous], extra_costs[index])
        entering = predecessor.score + _step_score(grammar, predecessor, end.pronunciation)
        acoustics[index], other = end.score - entering, end.previous
        while other and ends[other - 1].frame == predecessor.frame:
            other -= 1
        while other < index and ends[other].frame == predecessor.frame:
            rival = ends[other]
            same_left = (
                pronunciations[rival.pronunciation].last_phone
                == pronunciations[predecessor.pronunciation].last_phone
            )
            if same_left and _allows(grammar.tree, rival.branch, following.first_phone):
                extra_cost = extra_costs[index] + max(
                    entering - rival.score - _step_score(grammar, rival, end.pronunciation), 0.0
                )
                if extra_cost <= beam:
                    extra_costs[other] = min(extra_costs[other], extra_cost)
            other += 1
    return acoustics


@inlined
def _step_score(grammar: Grammar, end: Record, pronunciation: int) -> float:
    """The weighted score of going on from a word end with a pronunciation, or with a pause."""
    before, following = (
        grammar.tree.pronunciations[end.pronunciation],
        grammar.tree.pronunciations[pronunciation],
    )
    if following.word == NO_WORD:
        return float(grammar.language_weight * before.pause)
    language = follow(grammar.trie, signed(end.history), signed(following.word))[0]
    return float(
        grammar.language_weight * (before.no_pause + language + following.score) - grammar.word_penalty
    )


@inlined
def _allows(tree: Tree, branch: int, phone: int) -> bool:
    found = False
    for slot in range(tree.branches.right_offsets[branch], tree.branches.right_offsets[branch + 1]):
        found |= tree.branches.rights[slot] == phone
    return found

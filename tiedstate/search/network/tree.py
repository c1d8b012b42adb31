"""The lexicon as a prefix tree of phone HMMs.

Under the root are the first phones, which only group their words and have no HMM. Under those, words share a
node for as long as they share HMMs. The first node that a pronunciation has to itself is its leaf: there the
word is known and the language model applied. The leaf and the nodes after it, numbered in a row, are the
word's tail.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.lattice.arcs import NO_WORD
from tiedstate.lm.model import LanguageModel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.compiled import record
from tiedstate.search.network.hmms import CROSS_WORD, Branches, FanOutTable
from tiedstate.search.network.vocabulary import SpokenWord

SHARED = -1
_MIN_UNIGRAM_SCORE = -20.0

NODE = record(
    fan_out=np.uint32,
    pronunciation=np.int32,  # or SHARED
    parent=np.int32,
    phone=np.uint16,
    opens_word=np.uint8,  # if so, the fan-out is the first of a run by left context
    ends_word=np.uint8,
)
PRONUNCIATION = record(
    word=np.int32,  # in the language model, or NO_WORD
    leaf=np.uint32,
    first_phone=np.uint32,
    last_phone=np.uint32,
    score=np.float32,
    pause=np.float32,  # the log probability that silence follows
    no_pause=np.float32,
)


class Tree(NamedTuple):
    """Node p is the group of first phone p. Two pronunciations follow the words': a pause, and the start."""

    nodes: Array
    pronunciations: Array
    branches: Branches
    root: int
    pause: int
    start: int


def build_tree(model: AcousticModel, spoken: Sequence[SpokenWord], lm: LanguageModel) -> Tree:
    first_phones: dict[int, float] = defaultdict(float)
    unigrams = np.exp(lm.trie.scores[1 : 1 + len(lm.words)].clip(_MIN_UNIGRAM_SCORE, 0)).tolist()
    for word in spoken:
        first_phones[word.phones[0]] += unigrams[word.number]
    fan_outs = FanOutTable(model, first_phones)
    root = len(model.phones)
    pause, start = len(spoken), len(spoken) + 1
    special = np.zeros(root + 3, NODE)  # the groups, the root, the pause and the start
    special["parent"], special["pronunciation"] = root, [SHARED] * (root + 1) + [pause, start]
    special["fan_out"][-2:], special["ends_word"][-2:] = fan_outs.silence(), True
    nodes = np.concatenate([special[:-2], _word_nodes(spoken, fan_outs, root + 1), special[-2:]])
    return Tree(nodes, _pronunciations(spoken, nodes), fan_outs.finish(), root, pause, start)


def _word_nodes(spoken: Sequence[SpokenWord], fan_outs: FanOutTable, first_number: int) -> Array:
    # One use of a node for each phone of each pronunciation.
    lengths = np.array([len(word.phones) for word in spoken])
    phones = np.fromiter(chain.from_iterable(word.phones for word in spoken), np.int64)
    pronunciations = np.repeat(np.arange(len(spoken)), lengths)
    depths = np.arange(len(phones)) - (np.cumsum(lengths) - lengths)[pronunciations]
    is_first, is_last = depths == 0, depths == lengths[pronunciations] - 1
    lefts, rights = (
        np.where(is_first, CROSS_WORD, np.roll(phones, 1)),
        np.where(is_last, CROSS_WORD, np.roll(phones, -1)),
    )
    fan_out_numbers = fan_outs.numbers(phones, lefts, rights)

    # A node goes by its first use, which keeps a tail's nodes in a row.
    first_uses = np.arange(len(phones))
    for depth in range(lengths.max() - 1):
        uses = np.flatnonzero((depths == depth) & ~is_last)
        keys = fan_out_numbers[uses] * len(phones) + (first_uses[uses - 1] if depth else 0)
        _, unique_index, inverse = np.unique(keys, return_index=True, return_inverse=True)
        first_uses[uses] = uses[unique_index][inverse]
    firsts, numbers, counts = np.unique(first_uses, return_inverse=True, return_counts=True)

    nodes = np.empty(len(firsts), NODE)
    nodes["fan_out"], nodes["phone"] = fan_out_numbers[firsts], phones[firsts]
    nodes["opens_word"], nodes["ends_word"] = is_first[firsts], is_last[firsts]
    nodes["pronunciation"] = np.where(counts > 1, SHARED, pronunciations[firsts])
    nodes["parent"] = np.where(is_first[firsts], phones[firsts], first_number + numbers[firsts - 1])
    return nodes


def _pronunciations(spoken: Sequence[SpokenWord], nodes: Array) -> Array:
    packed = np.zeros(len(spoken) + 2, PRONUNCIATION)
    packed["leaf"] = np.unique(nodes["pronunciation"], return_index=True)[1][1:]
    words, silences = packed[:-2], packed[-2:]
    words["word"] = [word.number for word in spoken]
    words["first_phone"] = [word.phones[0] for word in spoken]
    words["last_phone"] = [word.phones[-1] for word in spoken]
    pause = np.array([word.pause for word in spoken])
    with np.errstate(divide="ignore"):
        words["score"] = np.log([word.probability for word in spoken])
        words["pause"], words["no_pause"] = np.log(pause), np.log1p(-pause)
    silences["word"] = NO_WORD
    silences["first_phone"] = silences["last_phone"] = SILENCE_PHONE
    silences["pause"] = [-np.inf, 0.0]
    return packed

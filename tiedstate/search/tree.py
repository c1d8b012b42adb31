"""The lexicon as a prefix tree of phone HMMs.

Under the root are the first phones, which only group their words and have no HMM. Under those, words share a
node for as long as they share HMMs. The first node that a pronunciation has to itself is its leaf: there the
word is known and the language model applied. The leaf and the nodes after it, numbered in a row, are the
word's tail.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.search.compiled import record
from tiedstate.search.hmms import Branches, FanTable
from tiedstate.search.vocabulary import SpokenWord

SHARED = -1
NO_WORD = -1

NODE = record(
    fan=np.uint32,
    pronunciation=np.int32,  # or SHARED
    parent=np.int32,
    opens_word=np.uint8,  # if so, the fan is the first of a run by left phone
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


def build_tree(model: AcousticModel, spoken: Sequence[SpokenWord]) -> Tree:
    fans = FanTable(model, [each.phones[0] for each in spoken])
    root = len(model.phones)
    nodes = [(0, SHARED, root, False, False)] * (root + 1)
    children: dict[tuple[int, int], int] = {}
    for number, each in enumerate(spoken):
        node = each.phones[0]
        for left, phone, right in zip(
            (None, *each.phones), each.phones, (*each.phones[1:], None), strict=False
        ):
            fan, parent = fans.number(phone, left, right), node
            node = len(nodes) if right is None else children.setdefault((parent, fan), len(nodes))
            if node == len(nodes):
                nodes.append((fan, number, parent, left is None, right is None))
            else:
                nodes[node] = (fan, SHARED, parent, left is None, False)
    pause, start = len(spoken), len(spoken) + 1
    nodes += [(fans.silence(), pause, root, False, True), (fans.start(), start, root, False, True)]
    packed = np.array(nodes, NODE)
    return Tree(packed, _pronunciations(spoken, packed), fans.finish(), root, pause, start)


def _pronunciations(spoken: Sequence[SpokenWord], nodes: Array) -> Array:
    packed = np.zeros(len(spoken) + 2, PRONUNCIATION)
    packed["leaf"] = np.unique(nodes["pronunciation"], return_index=True)[1][1:]
    words, silences = packed[:-2], packed[-2:]
    words["word"] = [each.number for each in spoken]
    words["first_phone"] = [each.phones[0] for each in spoken]
    words["last_phone"] = [each.phones[-1] for each in spoken]
    pause = np.array([each.pause for each in spoken])
    with np.errstate(divide="ignore"):
        words["score"] = np.log([each.probability for each in spoken])
        words["pause"], words["no_pause"] = np.log(pause), np.log1p(-pause)
    silences["word"] = NO_WORD
    silences["first_phone"] = silences["last_phone"] = SILENCE_PHONE
    silences["pause"] = [-np.inf, 0.0]
    return packed

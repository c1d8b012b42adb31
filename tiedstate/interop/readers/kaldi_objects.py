"""Kaldi's transition models, mixtures, trees and matrices, in binary or as text."""

import re
import struct
from typing import NamedTuple

import numpy as np
import torch

from tiedstate.base.jit import Array
from tiedstate.interop.readers.files import UnsupportedError, require
from tiedstate.ops.mixtures import Mixtures

PDF_CLASS = -1  # the key of a tree's questions about the state
_TOKEN = re.compile(rb"\s*(\S{1,64})\s?")
_OTHER_MODELS = {"<Nnet": "a neural network", "<SGMM": "a subspace GMM", "<FullGMM": "full covariances"}


class State(NamedTuple):
    pdf_class: int
    targets: list[int]


class Split(NamedTuple):
    """A node of a tree. A value of `key` that is in none of the `sets` takes the last child."""

    key: int
    sets: list[list[int]]
    children: "list[Split | int]"


class Transitions(NamedTuple):
    """Each phone's emitting states, and the probabilities of the arcs of each (phone, state, pdf)."""

    topologies: dict[int, list[State]]
    rows: dict[tuple[int, int, int], Array]


class Stream:
    def __init__(self, content: bytes) -> None:
        self._content, self._is_binary = content, content.startswith(b"\0B")
        self._place = 2 * self._is_binary

    def token(self) -> str:
        match = _TOKEN.match(self._content, self._place)
        if not match:
            raise ValueError("it ends too soon")
        self._place = match.end()
        return match[1].decode()

    def expect(self, *tokens: str) -> str:
        token = self.token()
        for start, what in _OTHER_MODELS.items():
            if token.startswith(start):
                raise UnsupportedError(what, "Give a folder of diagonal GMMs, such as exp/tri3b.")
        require(token in tokens, f"{token} stands where {tokens[0]} should")
        return token

    def integer(self) -> int:
        return int(self._unpacked("<xi") if self._is_binary else self.token())

    def real(self) -> float:
        if not self._is_binary:
            return float(self.token())
        return float(self._unpacked("<xd" if self._content[self._place] == 8 else "<xf"))

    def integers(self) -> list[int]:
        values = self._array("<i4", self.integer()) if self._is_binary else self.reals().astype(int)
        return list(values.tolist())

    def reals(self) -> Array:
        """A vector, or a matrix. As text, a matrix begins on the line after its bracket."""
        if self._is_binary:
            kind = self.expect("FV", "FM", "DV", "DM")
            shape = [self.integer() for _ in range(1 + (kind[1] == "M"))]
            require(min(shape) >= 0, "a size is negative")
            return self._array("<f4" if kind[0] == "F" else "<f8", int(np.prod(shape))).reshape(shape)
        self.expect("[")
        first, self._place = self._place, self._content.index(b"]", self._place) + 1
        text = self._content[first - 1 : self._place - 1]
        values = np.array(text.split(), float)
        return (
            values.reshape(len(text.strip().splitlines()), -1) if b"\n" in text or b"\r" in text else values
        )

    def transitions(self) -> Transitions:
        self.expect("<TransitionModel>")
        self.expect("<Topology>")
        topologies = self._binary_topologies() if self._is_binary else self._text_topologies()
        kind = self.expect("<Triples>", "<Tuples>")
        if kind == "<Tuples>":
            raise _chain_model()
        triples = [(self.integer(), self.integer(), self.integer()) for _ in range(self.integer())]
        self.expect("</Triples>")
        self.expect("<LogProbs>")
        logs, ends = self.reals(), np.cumsum([1, *(len(topologies[p][s].targets) for p, s, _ in triples)])
        require(len(logs) == ends[-1], "its transitions do not fit its topology")
        self.expect("</LogProbs>")
        self.expect("</TransitionModel>")
        return Transitions(topologies, dict(zip(triples, np.split(np.exp(logs), ends)[1:], strict=False)))

    def mixtures(self) -> Mixtures:
        self.expect("<DIMENSION>")
        dims, _, parts = self.integer(), self.expect("<NUMPDFS>"), []
        for _ in range(self.integer()):
            self.expect("<DiagGMM>", "<DiagGMMBegin>")
            fields = {}
            while not (name := self.token()).startswith(("</DiagGMM", "<DiagGMMEnd")):
                fields[name] = self.reals()
            weights = fields["<WEIGHTS>"]
            scaled, inverses = (
                fields[name].reshape(len(weights), dims) for name in ("<MEANS_INVVARS>", "<INV_VARS>")
            )
            parts.append([own[weights != 0] for own in (scaled / inverses, 1 / inverses, weights)])
        means, variances, every = (torch.from_numpy(np.concatenate(own)) for own in zip(*parts, strict=True))
        return Mixtures.unshared(means, variances, every, torch.tensor([len(own[2]) for own in parts]))

    def tree(self) -> tuple[int, Split | int]:
        """The key of the central phone, and the root. A leaf is a pdf, or -1."""
        self.expect("ContextDependency")
        width, centre = self.integer(), self.integer()
        if centre > 1 or width - centre > 2:
            raise UnsupportedError(f"a context of {width} phones", "Train it with triphones.")
        self.expect("ToPdf")
        root = self._node()
        self.expect("EndContextDependency")
        return centre, root

    def _node(self) -> Split | int:
        if (kind := self.expect("CE", "TE", "SE", "NULL")) in ("CE", "NULL"):
            return self.integer() if kind == "CE" else -1
        key = self.integer()
        if kind == "SE":
            yes = self.integers()
            self.expect("{")
            children = [self._node(), self._node()]
            self.expect("}")
            return Split(key, [yes], children)
        count = self.integer()
        self.expect("(")
        children = [self._node() for _ in range(count)]
        self.expect(")")
        return Split(key, [[value] for value in range(count)], [*children, -1])

    def _binary_topologies(self) -> dict[int, list[State]]:
        phones, entry_of, count, entries = self.integers(), self.integers(), self.integer(), []
        if count == -1:
            raise _chain_model()
        for _ in range(count):
            states = []
            for _ in range(self.integer()):
                pdf_class = self.integer()
                states.append(
                    State(pdf_class, [(self.integer(), self.real())[0] for _ in range(self.integer())])
                )
            entries.append(_emitting(states))
        self.expect("</Topology>")
        return {phone: entries[entry_of[phone]] for phone in phones}

    def _text_topologies(self) -> dict[int, list[State]]:
        topologies: dict[int, list[State]] = {}
        while self.expect("<TopologyEntry>", "</Topology>") != "</Topology>":
            self.expect("<ForPhones>")
            phones, states = list(map(int, iter(self.token, "</ForPhones>"))), []
            while self.expect("<State>", "</TopologyEntry>") == "<State>":
                words = list(iter(self.token, "</State>"))
                if "<ForwardPdfClass>" in words:
                    raise _chain_model()
                targets = [int(words[n + 1]) for n, word in enumerate(words) if word == "<Transition>"]
                states.append(State(int(words[2]) if "<PdfClass>" in words else -1, targets))
            topologies |= dict.fromkeys(phones, _emitting(states))
        return topologies

    def _unpacked(self, layout: str) -> float:
        (value,) = struct.unpack_from(layout, self._content, self._place)
        self._place += struct.calcsize(layout)
        return float(value)

    def _array(self, kind: str, count: int) -> Array:
        require(count >= 0, "a size is negative")
        values = np.frombuffer(self._content, kind, count, self._place)
        self._place += values.nbytes
        return values


def _emitting(states: list[State]) -> list[State]:
    if any(state.pdf_class < 0 for state in states[:-1]):
        raise UnsupportedError("states inside a phone that emit nothing")
    require(
        all(0 <= target < len(states) for state in states for target in state.targets), "an arc leads nowhere"
    )
    return states[:-1]


def _chain_model() -> UnsupportedError:
    return UnsupportedError("the topology of a chain network", "Give a folder of GMMs, such as exp/tri3b.")

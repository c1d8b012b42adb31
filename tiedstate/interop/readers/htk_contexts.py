"""Which of HTK's HMMs or states each context has, by the tied list and by HHEd's trees."""

import fnmatch
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.interop.readers.files import UnsupportedError, require
from tiedstate.interop.readers.htk_macros import unquoted

_STRING = re.compile(r""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|[{}]|[^\s{},]+""")
_TREE = re.compile(r"(.+)\[(\d+)\](?:\.stream\[1\])?")
_Node = tuple[str, str, str]  # a question, and where no and yes lead


def parts(name: str) -> tuple[str, str, str]:
    """The left phone, the phone and the right phone of left-phone+right. A side may be blank."""
    left, _, rest = name.rpartition("-")
    phone, _, right = rest.partition("+")
    return left, phone, right


def tied_list(text: str) -> Iterator[tuple[str, str]]:
    """Each logical name, and the physical one."""
    for line in text.split("\n"):
        if names := line.split():
            require(len(names) <= 2, "a line has more than two names")
            yield unquoted(names[0]), unquoted(names[-1])


class Trees:
    def __init__(self, text: str) -> None:
        self._questions: dict[str, list[str]] = {}
        self._trees: dict[tuple[str, int], dict[str, _Node] | str] = {}
        self._answers: dict[str, Array] = {}
        tokens = iter(_STRING.findall(text))
        for token in tokens:
            if token == "QS":
                name, _ = unquoted(next(tokens)), next(tokens)
                self._questions[name] = list(map(unquoted, iter(tokens.__next__, "}")))
                continue
            if not (head := _TREE.fullmatch(unquoted(token))):
                raise ValueError(f"{token[:20]} stands where a tree should")
            tree: dict[str, _Node] | str = next(tokens)
            if tree == "{":
                rows = list(iter(tokens.__next__, "}"))
                tree = {rows[n]: (rows[n + 1], rows[n + 2], rows[n + 3]) for n in range(0, len(rows), 4)}
            self._trees[head[1], int(head[2]) - 2] = tree

    def __contains__(self, phone: str) -> bool:
        return (phone, 0) in self._trees

    @property
    def phones(self) -> list[str]:
        return [phone for phone, state in self._trees if not state]

    def states(self, phone: str, state: int, sides: Sequence[str], numbers: Mapping[str, int]) -> Array:
        """The state between each two of `sides`, which are the same in every call: (left, right)."""
        tree, table = self._trees[phone, state], np.full((len(sides),) * 2, -1)
        nodes = {} if isinstance(tree, str) else dict(tree)
        waiting = [(tree if isinstance(tree, str) else "0", np.ones(table.shape, bool))]
        while waiting:
            name, reached = waiting.pop()
            if not re.fullmatch(r"-?\d+", name):
                table[reached] = numbers[unquoted(name)]
                continue
            question, no, yes = nodes.pop(name)  # so a tree with a cycle fails
            answers = self._answer(unquoted(question), sides)
            waiting += [(no, reached & ~answers), (yes, reached & answers)]
        return table

    def _answer(self, question: str, sides: Sequence[str]) -> Array:
        if question not in self._answers:
            answers = self._answers[question] = np.zeros((len(sides),) * 2, bool)
            for pattern in self._questions[question]:
                if not (found := re.fullmatch(r"([^-+]+)-\*|\*\+([^-+]+)", pattern)):
                    raise UnsupportedError(
                        f"a question about {pattern}", "Give its tied list without the trees."
                    )
                wanted = (found[1] or found[2]).replace("[", "[[]")
                matches = np.array([bool(side) and fnmatch.fnmatchcase(side, wanted) for side in sides])
                answers |= matches[:, None] if found[1] else matches
        return self._answers[question]

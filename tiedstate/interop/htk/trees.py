"""Trees as HHEd's LT command loads them: one for each state of each unit, asking only about neighbours."""

from collections.abc import Iterator

from tiedstate.interop.htk.names import FIRST_EMITTING_STATE, Names, Unit, quoted, state_name
from tiedstate.model.forest import NONE, Axis, Forest
from tiedstate.model.tying import SILENCE_PHONE, Position

_PATTERNS = {Axis.LEFT: '"{}-*"', Axis.RIGHT: '"*+{}"'}
_WORD_EDGES = {Axis.LEFT: Position.FIRST, Axis.RIGHT: Position.LAST}


class TreeWriter:
    def __init__(self, forest: Forest, names: Names) -> None:
        trees, questions = forest.trees, forest.trees.questions
        self._names, self._cross_word = names, forest.cross_word
        self._roots: list[list[int]] = trees.roots.tolist()
        self._asks: list[int] = trees.asks.tolist()
        self._children: list[list[int]] = trees.children.tolist()
        self._states: list[int] = forest.states.tolist()
        self._axes = [Axis(axis) for axis in questions.axes.tolist()]
        self._members: list[list[bool]] = questions.members.tolist()
        # Numbered, because HTK keeps questions, phones and states in one table of names.
        self._labels = [quoted(f"Q{number}:{name}") for number, name in enumerate(questions.names)]

    def lines(self) -> Iterator[str]:
        for label, axis, members in zip(self._labels, self._axes, self._members, strict=True):
            phones = [phone for phone in range(len(self._names.phones)) if members[phone]]
            if axis in _PATTERNS and phones:
                patterns = ",".join(_PATTERNS[axis].format(self._names.pattern(phone)) for phone in phones)
                yield f"QS {label} {{ {patterns} }}"
        for unit in self._names.fillers + self._names.speech:
            for state in range(len(self._roots[unit.phone])):
                yield f"\n{unit.name}[{state + FIRST_EMITTING_STATE}]"
                yield from self._tree_lines(unit, state)

    def _tree_lines(self, unit: Unit, state: int) -> Iterator[str]:
        """A line has a node, its question, and where no and yes lead. Nodes count down from 0."""
        known = {Axis.PHONE: unit.phone, Axis.STATE: state, Axis.POSITION: int(unit.position)}
        if not self._cross_word:
            known |= {axis: SILENCE_PHONE for axis, edge in _WORD_EDGES.items() if unit.position & edge}
        internal_nodes: list[int] = []

        def reference(node: int) -> str:
            node = self._skip_answered_questions(node, known)
            if self._asks[node] == NONE:
                return quoted(state_name(self._states[node]))
            internal_nodes.append(node)
            return str(1 - len(internal_nodes))

        root = reference(self._roots[unit.phone][state])
        if not internal_nodes:
            yield f"  {root}"
            return
        yield "{"
        for number, node in enumerate(internal_nodes):  # which grows as nodes are referred to
            yes, no = self._children[node]
            yield f"  {-number} {self._labels[self._asks[node]]} {reference(no)} {reference(yes)}"
        yield "}"

    def _skip_answered_questions(self, node: int, known: dict[Axis, int]) -> int:
        while (question := self._asks[node]) != NONE and self._axes[question] in known:
            yes, no = self._children[node]
            node = yes if self._members[question][known[self._axes[question]]] else no
        return node

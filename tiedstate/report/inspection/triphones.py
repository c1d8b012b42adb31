"""The tied states of a triphone, and the questions that led to them."""

import re
from dataclasses import dataclass

import torch

from tiedstate.base.errors import InputError
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.forest import Axis, Forest
from tiedstate.model.tying import Position, within_word
from tiedstate.report.escaping import printable

_FORM = 'Write it as LEFT-PHONE+RIGHT, as in "K-AE+T"'


@dataclass(frozen=True)
class Triphone:
    """Indices into a model's phones."""

    left: int
    phone: int
    right: int
    position: Position = Position.INSIDE


@dataclass(frozen=True)
class Answer:
    """`members` are the phones, states or positions that answer yes."""

    question: str
    members: tuple[str, ...]
    yes: bool
    gain: float


def phone_index(model: AcousticModel, name: str) -> int:
    """The phone of that name, in any letter case if that is unambiguous."""
    if matches := _phones_named(model, name):
        return matches[0]
    raise InputError(
        f'the model has no phone "{printable(name)}". It has {printable(" ".join(model.phones))}.'
    )


def _phones_named(model: AcousticModel, name: str) -> list[int]:
    if name in model.phones:
        return [model.phones.index(name)]
    similar = [index for index, phone in enumerate(model.phones) if phone.casefold() == name.casefold()]
    return similar if len(similar) == 1 else []


def parse_triphone(model: AcousticModel, text: str, position: str = "inside") -> Triphone:
    """From "K-AE+T" or "K AE T", and the phone's position in its word: inside, first, last or alone."""
    if position.upper() not in Position.__members__:
        choices = ", ".join(name.lower() for name in Position.__members__)
        raise InputError(f'"{printable(position)}" is not a position in a word. Choose from {choices}.')
    # A phone's own name may hold a "-" or a "+", so every way of cutting is tried.
    text = text.strip()
    readings = [
        [text[: minus.start()], text[minus.end() : plus.start()], text[plus.end() :]]
        for minus in re.finditer("-", text)
        for plus in re.finditer(r"\+", text)
        if minus.start() < plus.start()
    ]
    if len(text.split()) == 3:
        readings.insert(0, text.split())
    if not readings:
        raise InputError(f'"{printable(text)}" is not a triphone. {_FORM}.')
    names = max(readings, key=lambda reading: sum(bool(_phones_named(model, name)) for name in reading))
    left, phone, right = (phone_index(model, name) for name in names)
    return Triphone(left, phone, right, Position[position.upper()])


def tied_state(model: AcousticModel, triphone: Triphone, state: int) -> int:
    return int(model.tying.state_of(*_context(triphone, state)))


def answers(model: AcousticModel, triphone: Triphone, state: int) -> list[Answer]:
    """From the root down. There are none if the tying has no trees."""
    forest = model.tying.forest
    if forest is None:
        return []
    trees, context = forest.trees, torch.tensor([_context(triphone, state)])
    if not forest.cross_word:
        context = within_word(context)
    path, node = [], trees.roots[triphone.phone, state].view(1)
    while not trees.is_leaf[node]:
        question, child = int(trees.asks[node]), trees.step(node, context)
        yes = bool(child == trees.children[node, 0])
        members = member_names(model, forest, question)
        path.append(Answer(trees.questions.names[question], members, yes, float(forest.gains[node])))
        node = child
    return path


def member_names(model: AcousticModel, forest: Forest, question: int) -> tuple[str, ...]:
    """What answers yes to a question."""
    questions = forest.trees.questions
    values = questions.members[question].nonzero()[:, 0].tolist()
    match int(questions.axes[question]):
        case Axis.STATE:
            return tuple(map(str, values))
        case Axis.POSITION:
            return tuple(Position(value).name.lower() for value in values)
    return tuple(model.phones[value] for value in values)


def _context(triphone: Triphone, state: int) -> tuple[int, ...]:
    return triphone.phone, state, triphone.left, triphone.right, int(triphone.position)

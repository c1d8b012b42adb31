import io
from xml.etree import ElementTree

import pytest
import torch
from rich.console import Console

from tests.tying.made_up import PHONES, random_stats
from tiedstate.base.errors import InputError
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Position
from tiedstate.ops.mixtures import Mixtures
from tiedstate.report.inspection.pictures import draw_merge_curve, draw_tree
from tiedstate.report.inspection.tables import questions_table, sizes_table, triphone_table, useful_questions
from tiedstate.report.inspection.triphones import Triphone, answers, parse_triphone, tied_state
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.tree import TreeTying

ODD_PHONES = ("SIL", "GBG", "[/b]", "$a$", "a-b", "+x+", "<i>", "\x1b")


def planted(contexts):
    """First states hear a nasal on the left, and last states a vowel on the right, less loudly."""
    _, state, left, right, _ = contexts.T
    return 10 * state + 4 * ((state == 0) & (left // 2 == 2)) + 2 * ((state == 2) & (right // 2 == 1))


def model_of(method, phones=PHONES, means_of=planted):
    tying = method.tie(random_stats(0, phones=phones, rows=400, speaking=(2,), means_of=means_of, frames=40))
    ones = torch.ones(tying.num_states)
    mixtures = Mixtures.unshared(ones[:, None], ones[:, None], ones, ones.long())
    return AcousticModel(phones, tying, mixtures, torch.full((len(phones), 3), 0.5), 1234 * ones)


def shown(table):
    console = Console(file=io.StringIO(), width=200)
    console.print(table)
    return " ".join(console.file.getvalue().split())


def labels(path):
    return [element.text for element in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_sizes_count_states_and_leaves():
    text = shown(sizes_table(model_of(TreeTying())))
    assert all(line in text for line in ("tied states 26", "trees 24", "leaves, before any merging 26"))


def test_a_triphone_shows_the_questions_that_led_to_its_state():
    model = model_of(TreeTying())
    triphone = parse_triphone(model, "m-AA+S")
    [first], [], [last] = (answers(model, triphone, state) for state in range(3))
    assert (first.members, first.yes, last.members, last.yes) == (("M", "N"), True, ("AA", "IY"), False)
    assert f"2 {model.tying.table[2, 2, 4, 6, 0]} 1,234 R_Vowel no" in shown(triphone_table(model, triphone))


@pytest.mark.parametrize("settings", [{}, {"cross_word": False}, {"roots": "global"}, {"roots": "phone"}])
def test_following_the_answers_ends_at_the_state_in_the_table(settings):
    model = model_of(TreeTying(**settings), means_of=None)
    forest = model.tying.forest
    for phone, state, left, right, position in (
        torch.ones(model.tying.table.shape).nonzero()[1536:2400:11].tolist()
    ):
        triphone, node = Triphone(left, phone, right, Position(position)), forest.trees.roots[phone, state]
        for answer in answers(model, triphone, state):
            node = forest.trees.children[node, 0 if answer.yes else 1]
        assert forest.states[node] == tied_state(model, triphone, state)


@pytest.mark.parametrize("roots", ["state", "global"])
def test_questions_are_ranked_overall_and_by_state(roots):
    model = model_of(TreeTying(roots=roots))
    nasal = answers(model, parse_triphone(model, "M AA S"), 0)[-1].question
    ranked = [[question.name for question in useful_questions(model, state)] for state in (None, 0, 1, 2)]
    assert ranked[0][-2:] == [nasal, "R_Vowel"]
    assert ranked[1:] == [[nasal], [], ["R_Vowel"]]
    assert "state 2 R_Vowel 1" in shown(questions_table(model))


@pytest.mark.parametrize("roots", ["state", "global"])
def test_a_trees_picture_shows_its_questions_and_states(tmp_path, roots):
    model = model_of(TreeTying(roots=roots))
    draw_tree(model, "aa", 2, tmp_path / "tree.svg")
    texts = labels(tmp_path / "tree.svg")
    assert [text for text in texts if text.endswith("?")] == ["R_Vowel?"]
    assert {int(text.split()[0][1:]) for text in texts if text[0] == "#"} == set(
        model.tying.table[2, 2].unique().tolist()
    )


def test_the_merge_curve_names_its_knee(tmp_path):
    model = model_of(BottomUpTying())
    draw_merge_curve(model, tmp_path / "curve.svg")
    assert f"knee, at {model.tying.merges.knee}" in labels(tmp_path / "curve.svg")
    assert f"0 {model.tying.table[2, 0, 4, 6, 0]} 1,234" in shown(triphone_table(model, Triphone(4, 2, 6)))


def test_odd_phone_names_stay_text(tmp_path):
    model = model_of(TreeTying(), ODD_PHONES)
    triphone = parse_triphone(model, "a-b-[/b]++x+", "Last")
    assert triphone == Triphone(4, 2, 5, Position.LAST)
    assert "a-b-[/b]++x+" in shown(triphone_table(model, triphone))
    draw_tree(model, "[/b]", 2, tmp_path / "tree.svg")
    assert "R_$a$?" in labels(tmp_path / "tree.svg")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda model, _: parse_triphone(model, "AA"), "LEFT-PHONE"),
        (lambda model, _: parse_triphone(model, "M-QQ+S"), 'no phone "QQ"'),
        (lambda model, _: parse_triphone(model, "M-AA+S", "middle"), "inside, first, last, alone"),
        (lambda model, folder: draw_tree(model, "AA", 3, folder / "a.png"), "from 0 to 2"),
        (lambda model, folder: draw_tree(model, "AA", 0, folder / "a.doc"), "must end in"),
        (lambda model, folder: draw_merge_curve(model, folder / "a.png"), "tying=bottom_up"),
        (lambda *_: questions_table(model_of(BottomUpTying())), "tying=tree"),
    ],
)
def test_what_cannot_be_shown_is_refused_with_the_cure(tmp_path, action, message):
    with pytest.raises(InputError, match=message):
        action(model_of(TreeTying()), tmp_path)

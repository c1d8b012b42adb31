"""The files are read back by the rules of HTK's readers, and must give the model again."""

import dataclasses
import itertools
import re
import shlex
from fnmatch import fnmatchcase

import numpy as np
import pytest
import torch

from tests.interop.models import PHONES, lexicon_of, log_density, random_model, random_tying, state_scores
from tiedstate.interop.htk.folder import write_htk_dictionary, write_htk_model
from tiedstate.lm.grammars import word_loop
from tiedstate.model.forest import NONE, Axis, Forest, Questions, Trees
from tiedstate.model.tying import Position, Tying, within_word


def tree_tying(cross_word=True, word_position=True):
    """One random tree for all speech states, which asks about every part of the context."""
    rng, inner = np.random.default_rng(1), 31
    axes = torch.tensor(
        sorted([Axis.PHONE, Axis.STATE, Axis.LEFT, Axis.RIGHT] * 3 + [Axis.POSITION] * 2 * word_position)
    )
    members = torch.tensor(np.array([rng.permutation([True, True, False, False, False]) for _ in axes]))
    questions = Questions(tuple(f'it\'s "{number}"' for number in range(len(axes))), axes, members)
    nodes = 2 * inner + 1 + 6
    asks, children = torch.full((nodes,), NONE), torch.full((nodes, 2), NONE)
    asks[:inner] = torch.tensor(rng.integers(len(axes), size=inner))
    children[:inner] = torch.arange(1, 2 * inner + 1).view(-1, 2)
    roots = torch.cat([torch.arange(nodes - 6, nodes), torch.zeros(9, dtype=torch.long)]).view(5, 3)
    trees, states = Trees(questions, roots, asks, children), (torch.arange(nodes) - inner).clamp(min=NONE)
    contexts = torch.cartesian_prod(*map(torch.arange, (5, 3, 5, 5, 4)))
    contexts = contexts if cross_word else within_word(contexts)
    reached = roots[contexts[:, 0], contexts[:, 1]]
    while (going := asks[reached] != NONE).any():
        reached[going] = trees.step(reached[going], contexts[going])
    forest = Forest(trees, states, torch.zeros(nodes), torch.ones(nodes), cross_word)
    return Tying(states[reached].view(5, 3, 5, 5, 4).int(), forest)


def read(path):
    return path.read_text(encoding="utf-8")


def read_macros(path):
    """The text of each macro, by type and name. A macro's uses stand inside lines, or after its first."""
    macros = {}
    for chunk in re.split(r'\n(?=~[smht] "[^"]+"\n<(?:NUMMIXES|MEAN|BEGINHMM|TRANSP)>)', read(path))[1:]:
        head, _, body = chunk.partition("\n")
        macros[head] = body
    return macros


def triphone_states(folder):
    macros, rows = read_macros(folder / "MMF"), map(str.split, read(folder / "tiedlist").splitlines())
    return {row[0]: list(map(int, re.findall(r'"state(\d+)"', macros[f'~h "{row[-1]}"']))) for row in rows}


def read_trees(path):
    lines, questions, trees = [shlex.split(line) for line in read(path).splitlines() if line], {}, {}
    for fields in lines:
        if fields[0] == "QS":
            questions[fields[1]] = fields[3].split(",")
        elif fields[0].endswith("]"):
            tree = trees[fields[0]] = {}
        elif len(fields) == 4:
            tree[fields[0]] = (questions[fields[1]], *fields[2:])
        elif fields[0].startswith("state"):
            tree["0"] = ([], fields[0], None)
    return trees


def descend(tree, triphone):
    node = "0"
    while node in tree:
        patterns, no, yes = tree[node]
        node = yes if any(fnmatchcase(triphone, pattern) for pattern in patterns) else no
    return int(node.removeprefix("state"))


@pytest.mark.parametrize("codebooks", [None, 1, 5])
def test_states_have_the_models_densities(codebooks, tmp_path):
    model = random_model(random_tying(), codebooks)
    write_htk_model(model, tmp_path)
    macros, frames = read_macros(tmp_path / "MMF"), np.random.default_rng(0).normal(size=(4, 39))
    assert any(name.startswith("~m") for name in macros) == bool(codebooks)
    for state, expected in enumerate(state_scores(model.mixtures, frames).T):
        text = re.sub(r'~m "\w+"', lambda use: macros[use[0]], macros[f'~s "state{state}"'])
        count, *components = (
            np.array(re.sub(r"<\w+>", "", component).split(), float) for component in text.split("<MIXTURE>")
        )
        numbers, weights, _, means, _, variances, constants = np.split(
            np.array(components), [1, 2, 3, 42, 43, 82], 1
        )
        assert numbers.ravel().tolist() == list(range(1, int(count[0]) + 1))
        assert log_density(frames, weights.ravel(), means, variances) == pytest.approx(expected)
        assert constants.ravel() == pytest.approx(np.log(2 * np.pi * variances).sum(axis=1))


def test_transitions_enter_loop_and_leave(tmp_path):
    model = random_model(random_tying(2))
    write_htk_model(model, tmp_path)
    first, second = model.self_loop[2].tolist()
    written = np.array(read_macros(tmp_path / "MMF")['~t "T_A"'].split()[1:], float)
    assert written == pytest.approx(
        [4, 0, 1, 0, 0, 0, first, 1 - first, 0, 0, 0, second, 1 - second, 0, 0, 0, 0]
    )


@pytest.mark.parametrize(("cross_word", "word_position"), [(True, True), (True, False), (False, False)])
def test_dictionary_list_and_trees_give_every_sentence_its_states(cross_word, word_position, tmp_path):
    model = random_model(tree_tying(cross_word, word_position))
    lexicon = lexicon_of(A="A", B="b-2 ʃ", **{"'EM": "ʃ A b-2", '"\\': "ʃ", "[NOISE]": "SPN"})
    write_htk_model(model, tmp_path)
    write_htk_dictionary(model, lexicon, word_loop(list(lexicon.entries)), tmp_path)
    listed, trees = triphone_states(tmp_path), read_trees(tmp_path / "trees")
    entries = [shlex.split(line) for line in read(tmp_path / "dictionary").splitlines()][2:]
    assert len(entries) == 2 * len(lexicon.entries)
    assert ("A_S" in entries[4]) == (word_position or not cross_word)
    for sentence in itertools.product(entries, repeat=3):
        spoken = [("SIL", 0, Position.ALONE)]
        for word, _, *units in sentence:
            phones = [*lexicon.entries[word][0].phones, "SIL"]
            for place, unit in enumerate(units):
                spoken.append(
                    (unit, PHONES.index(phones[place]), (place == 0) + 2 * (place == len(phones) - 2))
                )
        for left, (unit, phone, position), right in zip(spoken, spoken[1:], spoken[2:], strict=False):
            name = f"{left[0]}-{unit}+{right[0]}" if phone > 1 else unit
            expected = model.tying.table[phone, :, left[1], right[1], position].tolist()
            assert (
                listed[name] == [descend(trees[f"{unit}[{state}]"], name) for state in (2, 3, 4)] == expected
            )


def test_a_triphone_is_tied_only_to_an_hmm_of_its_own_unit(tmp_path):
    write_htk_model(random_model(tree_tying()), tmp_path)
    pairs = re.findall(r"-(\w+)\+\w+ \w+-(\w+)\+", read(tmp_path / "tiedlist"))
    assert len(pairs) > 100
    assert all(logical == physical for logical, physical in pairs)


def test_a_tying_without_trees_leaves_no_stale_ones(tmp_path, caplog):
    model = random_model(tree_tying())
    write_htk_model(model, tmp_path)
    listed = triphone_states(tmp_path)
    write_htk_model(dataclasses.replace(model, tying=Tying(model.tying.table)), tmp_path)
    assert triphone_states(tmp_path) == listed
    assert not (tmp_path / "trees").exists()
    assert "tying=tree" in caplog.text

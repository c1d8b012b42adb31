import dataclasses
import math
import re

import pytest

from tests.search.problems import random_problem, timed_words
from tiedstate.base.errors import InputError
from tiedstate.interop.slf import read_slf, write_slf

WORDS_ON_NODES = """# nodes in no order, base ten, long field names
VERSION=1.0
base=10 lmscale=2.0 wdpenalty=-1
NODES=4 LINKS=4
I=0 t=0.50 W=!NULL
I=1 t=0.40 W='EM
I=2 time=0.45 WORD="new york"
I=3 t=0.00 W=!NULL
J=0 S=3 E=1 a=-10 l=-3
J=1 START=3 END=2 acoustic=-12 language=-1
J=2 S=1 E=0 a=-1
J=3 S=2 E=0 a=-1
"""


def test_a_written_lattice_reads_back(tmp_path):
    problem = random_problem(0)
    lattice = problem.decoder().decode(problem.frames, lattice=True).lattice
    awkward = ("'EM", '"so"', "new york", "a\\040", "ÉTÉ", "!NULL", "x=1", "#")
    lattice = dataclasses.replace(lattice, words=awkward[: len(lattice.words)])
    write_slf(lattice, tmp_path / "one.slf", utterance="a b", frame_seconds=0.02)
    again = read_slf(tmp_path / "one.slf", frame_seconds=0.02)
    assert len(again.arcs) == len(lattice.arcs)
    assert set(again.words) == set(lattice.words)
    for read, written in zip(again.n_best(20), lattice.n_best(20), strict=True):
        assert timed_words(read) == timed_words(written)
        assert read.score == pytest.approx(written.score, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_all_links_into_a_node_carry_one_word_as_htk_demands(tmp_path, seed):
    problem = random_problem(seed)
    lattice = problem.decoder().decode(problem.frames, lattice=True).lattice
    assert len(set(lattice.arcs[["target", "word"]].tolist())) > len(set(lattice.arcs["target"]))
    write_slf(lattice, tmp_path / "one.slf")
    links = re.findall(r"S=(\d+) E=(\d+) W=(\S+)", (tmp_path / "one.slf").read_text())
    assert len({(end, word) for _, end, word in links}) == len({end for _, end, _ in links})
    assert all(int(start) < int(end) for start, end, _ in links)
    again = read_slf(tmp_path / "one.slf")
    assert (sorted(again.frames), len(again.arcs)) == (sorted(lattice.frames), len(lattice.arcs))


def test_words_may_stand_on_nodes(tmp_path):
    (tmp_path / "one.slf").write_text(WORDS_ON_NODES)
    best, second = read_slf(tmp_path / "one.slf").n_best(5)
    assert timed_words(best) + timed_words(second) == [("new york", 0, 45), ("'EM", 0, 40)]
    assert best.score == pytest.approx(math.log(10) * (-13 - 2 - 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("J=3 S=2 E=0 a=-1\n", "", "cut short"),
        ("a=-10", "a=ten", 'line 9: "a" needs a number'),
        ("S=2 E=0", "S=7 E=0", "line 12: this link names a node"),
        ("S=2 E=0", "S=1 E=3", "cycle"),
        ("S=2 E=0", "S=1 E=0", "one end node"),
        ("VERSION=1.0", "hello", "line 2: this is not a line of a lattice"),
    ],
)
def test_a_broken_lattice_is_named(tmp_path, old, new, message):
    (tmp_path / "one.slf").write_text(WORDS_ON_NODES.replace(old, new))
    with pytest.raises(InputError, match=f"one.slf.*{message}"):
        read_slf(tmp_path / "one.slf")

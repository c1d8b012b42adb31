"""Programs written for earlier releases keep working."""

import dataclasses
import importlib
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from tiedstate.base.compatibility import current_key
from tiedstate.base.renamed import MODULES, NAMES
from tiedstate.corpus.split import sample
from tiedstate.corpus.utterance import Corpus, Utterance
from tiedstate.training.em import EmOptions
from tiedstate.tying.choices import Choice
from tiedstate.tying.stopping import GainRule


def find(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"tiedstate.{module}"), name)


def test_every_old_name_is_the_very_thing_that_the_new_one_is():
    for old, new in NAMES.items():
        assert find(old) is find(new)
    for old, successors in MODULES.items():
        for successor in successors:
            module = importlib.import_module(f"tiedstate.{successor}")
            for name, value in vars(module).items():
                if getattr(value, "__module__", None) == module.__name__ and not name.startswith("_"):
                    assert f"{old}.{name}" in NAMES or find(f"{old}.{name}") is value


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        importlib.import_module("tiedstate.corpus.nothing")
    with pytest.raises(AttributeError, match="nothing"):
        find("corpus.lexicon.nothing")


def test_old_fields_can_be_given_read_and_replaced():
    options = EmOptions(least_occupancy=7.0, margin=5)
    assert options == EmOptions(min_occupancy=7.0, band_width=5)
    assert (options.least_occupancy, options.margin) == (7.0, 5)
    assert dataclasses.replace(options, margin=9).band_width == 9


def test_a_users_subclass_may_use_an_old_field_or_declare_it_again():
    @dataclass(frozen=True, kw_only=True)
    class Inheriting(GainRule):
        least: float = 0.05

        def threshold(self, root_occupancy, parameters):
            return self.least

    @dataclass(frozen=True, kw_only=True)
    class Redeclaring(Inheriting):
        least_occupancy: float = 55.0

    assert (Inheriting(least_occupancy=9.0, least=1.0).min_occupancy, Inheriting(least=1.0).least) == (9, 1)
    assert [Redeclaring().min_occupancy, Redeclaring(least_occupancy=8.0).min_occupancy] == [55, 8]


def test_a_users_override_of_a_method_by_its_old_name_is_called():
    class Mine(Choice):
        def merits(self, *_):
            return "mine"

    assert Mine().split_scores() == "mine"


def test_a_function_takes_its_old_keywords():
    corpus = Corpus(tuple(Utterance(str(number), Path(), "speaker") for number in range(10)))
    assert len(sample(corpus, share=0.3, seed=0).utterances) == 3


def test_only_whole_parts_of_a_key_are_renamed():
    keys = ["tying.stop.least_gain", "data.share", "mydata.share", "at_least_gain"]
    assert list(map(current_key, keys)) == ["tying.stop.min_gain", "data.fraction", *keys[2:]]


@pytest.mark.slow
def test_the_program_of_each_release_passes(real_speech):
    if not (folder := os.environ.get("TIEDSTATE_RELEASED")):
        pytest.skip("set TIEDSTATE_RELEASED to the folder of earlier releases' runs and programs")
    programs = list(Path(folder).glob("*/program.py"))
    assert programs
    for program in programs:
        subprocess.run([sys.executable, program, real_speech / "an4"], check=True)

"""Which of a user's code a result depends on."""

import importlib
import sys
import types

import pytest

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.plugins import own_code
from tiedstate.cli.building import locate

FILES = {
    "idea/__init__.py": "",
    "idea/rule.py": """
import dataclasses, importlib, json, torch
from . import sibling
by_name = importlib.import_module("by" + "_name")
@dataclasses.dataclass
class Rule:
    def gain(self):
        from idea.deep.lazy import WEIGHT
""",
    "idea/sibling.py": "import outside",
    "idea/deep/lazy.py": "WEIGHT = 1",
    "idea/unused.py": "",
    "outside.py": "",
    "by_name.py": "",
}


@pytest.fixture
def fresh_rule(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def forget():
        for name in [name for name in sys.modules if name.split(".")[0] in ("idea", "outside", "by_name")]:
            del sys.modules[name]

    def load():
        forget()
        return importlib.import_module("idea.rule").Rule()

    yield load
    forget()


@pytest.mark.parametrize("file", FILES)
def test_an_edit_changes_the_key_if_the_part_can_reach_the_file(fresh_rule, tmp_path, file):
    before = fingerprint(fresh_rule())
    (tmp_path / file).write_text(FILES[file] + "\nEDITED = True\n")
    assert (fingerprint(fresh_rule()) == before) == (file == "idea/unused.py")


def test_the_key_is_of_the_code_that_runs_and_not_of_what_else_is_loaded(fresh_rule, tmp_path):
    rule = fresh_rule()
    before = fingerprint(rule)
    rule.gain()
    importlib.import_module("idea.unused")
    (tmp_path / "outside.py").write_text("EDITED = True")
    assert fingerprint(rule) == before
    assert list(own_code(rule)) == [
        "by_name",
        "idea",
        "idea.deep.lazy",
        "idea.rule",
        "idea.sibling",
        "outside",
    ]


def test_a_notebooks_class_counts_by_its_code(monkeypatch):
    def key(weight):
        monkeypatch.setitem(sys.modules, "cells", module := types.ModuleType("cells"))
        cell = f"import dataclasses\n@dataclasses.dataclass\nclass Rule:\n def f(self): return {weight}"
        exec(cell, vars(module))
        return fingerprint(module.Rule())

    assert key(1) == key(1) != key(2)


def test_a_module_in_the_working_directory_gets_its_cure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    (tmp_path / "nearby.py").write_text("")
    with pytest.raises(InputError, match=r"PYTHONPATH=\. before"):
        locate("nearby.Rule")

import errno
import multiprocessing
import os
import time
from dataclasses import dataclass

import numpy as np
import pytest

from tiedstate.base import cache as module
from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.files import write_text


def build_slowly(folder, dies):
    def build(scratch):
        with (folder / "builders").open("a") as builders:
            builders.write("x")
        (scratch / "first").write_text("1")
        if dies:
            os._exit(9)
        time.sleep(0.3)
        (scratch / "second").write_text("2")

    assert (Cache(folder).entry("stages", "key", build) / "second").exists()


def run_together(folder, *deaths):
    processes = [
        multiprocessing.get_context("fork").Process(target=build_slowly, args=(folder, death))
        for death in deaths
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    return [process.exitcode for process in processes]


def test_of_racing_jobs_one_builds_and_all_get_the_whole_entry(tmp_path):
    assert run_together(tmp_path, False, False, False) == [0, 0, 0]
    assert (tmp_path / "builders").read_text() == "x"


def test_a_job_killed_while_writing_leaves_no_entry(tmp_path):
    assert run_together(tmp_path, True) == [9]
    assert not Cache(tmp_path).has("stages", "key")
    assert run_together(tmp_path, False) == [0]


def test_a_full_disk_leaves_no_entry_and_spoils_no_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(tmp_path / "kept", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        Cache(tmp_path).entry("stages", "key", lambda scratch: (scratch / "model").write_text("half"))
    with pytest.raises(OSError, match="No space"):
        write_text(tmp_path / "kept", "new")
    assert [path.name for path in tmp_path.rglob("*") if path.suffix != ".lock" and path.is_file()] == [
        "kept"
    ]
    assert (tmp_path / "kept").read_text() == "old"


def test_entries_are_listed_and_pruned_by_age_and_size(tmp_path):
    cache = Cache(tmp_path)
    for days, key in enumerate("abcd"):
        path = cache.entry("stages", key, lambda scratch: (scratch / "file").write_bytes(bytes(1000)))
        os.utime(path, (0, time.time() - days * 86400))
    cache.entry("stages", "c", None)  # using an entry renews it
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "mine").mkdir()
    assert [(entry.path.name, entry.size) for entry in cache.entries()] == [(key, 1000) for key in "cabd"]
    assert [entry.path.name for entry in cache.prune(days=2.5)] == ["d"]
    assert [entry.path.name for entry in cache.prune(size=2500)] == ["b"]
    assert (tmp_path / "notes" / "mine").is_dir()


def test_different_values_have_different_fingerprints():
    @dataclass
    class Settings:
        size: object

    values = [
        1,
        1.0,
        "1",
        True,
        None,
        (1,),
        ((1,),),
        ("a", "b"),
        ("ab",),
        Settings(1),
        Settings(2),
        np.zeros(2),
        np.zeros((1, 2)),
    ]
    assert len({fingerprint(value) for value in values}) == len(values)


def test_changed_code_changes_the_fingerprint(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_PACKAGE", tmp_path)
    (tmp_path / "stage.py").write_text("passes = 1")
    before = code_fingerprint.__wrapped__(".")
    (tmp_path / "stage.py").write_text("passes = 2")
    assert code_fingerprint.__wrapped__(".") != before


@pytest.mark.parametrize(
    "damage",
    [
        lambda folder: (folder / "number").write_text("43"),
        lambda folder: (folder / "number").write_text("4"),
        lambda folder: (folder / "number").unlink(),
        lambda folder: (folder / ".manifest.json").write_text(""),
    ],
)
def test_a_damaged_entry_is_rebuilt_once(damage, tmp_path, caplog):
    cache, builds = Cache(tmp_path), []

    def load():
        return cache.load(
            "lm",
            "key",
            lambda scratch: builds.append((scratch / "number").write_text("42")),
            lambda folder: int((folder / "number").read_text()),
        )

    assert load() == 42
    damage(tmp_path / "lm" / "key")
    assert not cache.has("lm", "key")
    assert (load(), load(), len(builds)) == (42, 42, 2)
    assert caplog.text.count("is damaged") == 1


def test_an_entry_that_is_unreadable_even_when_new_is_an_error(tmp_path):
    builds = []
    Cache(tmp_path).entry("lm", "key", builds.append)
    with pytest.raises(FileNotFoundError):
        Cache(tmp_path).load("lm", "key", builds.append, lambda folder: (folder / "absent").read_text())
    assert len(builds) == 2


def test_arrays_come_back_mapped_with_their_types_and_writing_to_them_changes_no_file(tmp_path):
    record = np.dtype([("flag", np.uint8), ("score", np.float64)], align=True)
    arrays = {"a.b": np.ones(3, record), "none": np.empty((0, 2), np.int32), "number": np.array(7)}
    Cache(tmp_path).arrays("tables", "key", lambda: arrays)["a.b"]["score"] = 5
    found = Cache(tmp_path).arrays("tables", "key", pytest.fail)
    assert {name: (array.dtype, array.shape, array.tolist()) for name, array in found.items()} == {
        name: (array.dtype, array.shape, array.tolist()) for name, array in arrays.items()
    }
    assert found["a.b"].dtype.isalignedstruct
    assert not found["a.b"].flags.owndata


def test_arrays_that_do_not_fit_on_the_disk_are_built_only_once(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(np, "save", refuse)
    builds = iter([{"values": np.arange(3)}])
    assert Cache(tmp_path).arrays("tables", "key", builds.__next__)["values"].tolist() == [0, 1, 2]
    assert not Cache(tmp_path).entries()

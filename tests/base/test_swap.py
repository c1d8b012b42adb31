"""A folder is all old or all new, wherever its writer is stopped."""

import errno
import itertools
import shutil
from pathlib import Path

import pytest

from tiedstate.base import swap
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.out_folder import OutFolder

NAMES = ("metrics.json", "run.json", "model", "deep/a.partial-1.txt")


def write(folder, text, names=NAMES, **options):
    out = OutFolder(folder, "Job", options.pop("settings", text), **options)
    with out.guarding():
        for name in names:
            write_text(folder / name, text)
        out.finish()


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".written.jsonl")
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_swap_that_is_cut_at_any_rename_is_finished_by_the_next_reader(tmp_path, monkeypatch):
    expected = dict.fromkeys(NAMES, "new") | {f".replaced-1/{name}": "old" for name in NAMES}
    move = shutil.move
    for allowed in range(2 * (len(NAMES) + 1)):
        write(folder := tmp_path / str(allowed), "old")
        calls = itertools.count()

        def cut(source, target, calls=calls, allowed=allowed):
            if next(calls) >= allowed:
                raise KeyboardInterrupt
            move(source, target)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
            patch.setattr(shutil, "move", cut)
            write(folder, "new")
        if (folder / "metrics.json").exists():
            assert {(folder / name).read_text() for name in NAMES} == {"old"}
        swap.finish_cut_swap(folder)
        assert contents(folder) == expected


def test_a_full_disk_leaves_the_earlier_run_as_it_was(tmp_path, monkeypatch):
    write(tmp_path, "old")
    real = Path.write_text

    def fill(path, text, **options):
        if path.suffix == ".txt":
            raise OSError(errno.ENOSPC, "No space left on device")
        real(path, text, **options)

    monkeypatch.setattr(Path, "write_text", fill)
    with pytest.raises(OSError, match=r"a\.partial-1\.txt"):
        write(tmp_path, "new", settings="old")
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


def test_a_second_writer_is_refused(tmp_path):
    with swap.locked(tmp_path, wait=False), pytest.raises(InputError, match="another command is writing"):
        write(tmp_path, "second")


def test_overwrite_keeps_a_corrected_file_that_nothing_replaces(tmp_path):
    write(tmp_path, "old", (*NAMES, "plain", "corrected"))
    (tmp_path / "corrected").write_text("mine")
    write(tmp_path, "new", overwrite=True)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new") | {".replaced-1/corrected": "mine"}


def test_pruning_removes_only_what_the_cache_made(tmp_path):
    cache = Cache(tmp_path)
    made = [cache.entry("lm", key, lambda folder: (folder / "a").write_text("x")) for key in "ab"]
    own = [made[1] / "notes.txt", tmp_path / "features/mine/a.npy", tmp_path / "hashes" / ("0" * 32) / "a"]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    (tmp_path / "lm/link").symlink_to(made[0])
    assert [entry.path for entry in cache.prune(size=0)] == made[:1]
    assert all(path.exists() for path in own)

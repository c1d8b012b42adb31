"""Replacing several files at once, so that a kill or a full disk leaves all the old or all the new.

New files are written under `.writing`. A plan of the renames is stored there before the first is made, so
whoever next takes the folder's lock can finish a swap that was cut short.
"""

import contextlib
import itertools
import json
import logging
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from tiedstate.base.errors import InputError
from tiedstate.base.files import is_scratch, naming_a_full_disk

_WRITING, _NEW, _KEPT, _DROPPED, _PLAN = ".writing", "new", "kept", "dropped", "plan.json"
_log = logging.getLogger(__name__)


def new_files(folder: Path) -> Path:
    """Where the files wait, under the names that they will have."""
    return folder / _WRITING / _NEW


def waiting(folder: Path) -> list[str]:
    found = (path.relative_to(new_files(folder)) for path in new_files(folder).rglob("*") if path.is_file())
    return sorted(path.as_posix() for path in found if not is_scratch(path))


@contextlib.contextmanager
def locked(folder: Path, wait: bool, recovers: bool = True) -> Iterator[None]:
    """The lock ends with the process, however that ends. A swap that was cut short is finished first."""
    with contextlib.ExitStack() as stack:
        if not _acquire(folder, stack, wait=False):
            if not wait:
                raise InputError(
                    "another command is writing here. Let it end, or give another `out`.", folder
                )
            _log.info("Waiting for another command that is writing to %s.", folder)
            _acquire(folder, stack, wait=True)
        if recovers:
            _finish(folder)
        yield


def is_under_way(folder: Path) -> bool:
    return (folder / _WRITING / _PLAN).exists()


def finish_cut_swap(folder: Path) -> None:
    """For a reader, which may have no right to write there."""
    if is_under_way(folder):
        with contextlib.suppress(OSError), locked(folder, wait=True):
            pass


def swap(folder: Path, kept: Sequence[str], dropped: Sequence[str], marks: Sequence[str]) -> Path | None:
    """Take the named files out, and put the waiting ones in. Returns the folder that now holds the `kept`.

    Args:
        marks: the files that say that the folder is whole. They are the first to go and the last to come.
    """
    old = [
        (name, f"{_WRITING}/{place}/{name}")
        for place, names in ((_KEPT, kept), (_DROPPED, dropped))
        for name in names
    ]
    new = [(f"{_WRITING}/{_NEW}/{name}", name) for name in waiting(folder)]
    order = {name: place for place, name in enumerate(marks, start=1)}
    moves = sorted(old, key=lambda move: -order.get(move[0], 0)) + sorted(
        new, key=lambda move: order.get(move[1], 0)
    )
    with naming_a_full_disk(folder):  # everything that takes room comes before the plan
        for _, target in moves:
            if (folder / target).is_dir():
                raise InputError(
                    "is a folder, where a file has to be written. Move it away.", folder / target
                )
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
        (folder / _WRITING).mkdir(exist_ok=True)
        with (scratch := folder / _WRITING / f"new-{_PLAN}").open("w") as file:
            json.dump(moves, file)
            file.flush()
            os.fsync(file.fileno())
    scratch.replace(folder / _WRITING / _PLAN)
    return _finish(folder)


def discard(folder: Path) -> None:
    if not is_under_way(folder):
        _finish(folder)


def _finish(folder: Path) -> Path | None:
    """Each step can be taken again, so this may itself be cut short."""
    work, place = folder / _WRITING, None
    if (work / _PLAN).exists():
        for source, target in _moves(work / _PLAN):
            if os.path.lexists(folder / source) and not os.path.lexists(folder / target):
                shutil.move(folder / source, folder / target)
                with contextlib.suppress(OSError):
                    for parent in Path(source).parents[:-1] if not source.startswith(_WRITING) else ():
                        if not (new_files(folder) / parent).exists():
                            (folder / parent).rmdir()
        (work / _PLAN).unlink()
    if any(not path.is_dir() for path in (work / _KEPT).rglob("*")):
        place = next(path for n in itertools.count(1) if not (path := folder / f".replaced-{n}").exists())
        (work / _KEPT).rename(place)
    shutil.rmtree(work, ignore_errors=True)
    return place


def _moves(plan: Path) -> list[tuple[str, str]]:
    try:
        moves = [(str(source), str(target)) for source, target in json.loads(plan.read_bytes())]
        if any(Path(name).anchor or ".." in Path(name).parts for move in moves for name in move):
            raise ValueError("it names files outside its folder")
    except (ValueError, TypeError) as error:
        raise InputError(
            f"is damaged ({error}). Take what you need from its folder, and remove that.", plan
        ) from None
    return moves


def _acquire(folder: Path, stack: contextlib.ExitStack, wait: bool) -> bool:
    """The folder itself is locked where that can be done, which leaves no file in it."""
    if sys.platform != "win32":
        import fcntl

        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child may still have it open
            return True
        except BlockingIOError:
            return False
        except OSError:  # as on NFS, which locks only what is open for writing
            pass
    try:
        stack.enter_context(FileLock(folder / ".lock", timeout=-1 if wait else 0))
    except Timeout:
        return False
    return True

"""A job's `out` folder, in which nothing that a person or another command wrote is destroyed.

A job locks the folder, writes its files beside the old ones, and swaps them in once it has succeeded.
A journal in the folder says who wrote each file, with its checksum. A job replaces a file only if the same
command wrote it and nobody has changed it since. Any other file in its way moves to `.replaced-N`, unless
it is one of the job's inputs: then the job is refused. The journal also tells output from a corpus around it.
"""

import contextlib
import filecmp
import functools
import glob
import json
import logging
import re
import shutil
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base import swap
from tiedstate.base.errors import InputError
from tiedstate.base.files import (
    append_text,
    checksum,
    guarded_by,
    guards,
    naming_a_full_disk,
    write_text,
)
from tiedstate.base.progress import logging_to

METRICS_FILE, CONFIG_FILE, FAILURE_FILE = "metrics.json", "config.yaml", "failure.json"
_LOG_FILE, _JOURNAL = "log.txt", ".written.jsonl"
FAILED_FOLDER = (
    ".failed"  # the config, the log and the lists of a job that did not get to replace an earlier one
)
_UNFINISHED = ("config.unfinished.yaml", "log.unfinished.txt")  # where earlier releases left those
_MARKS = (_JOURNAL, "run.json", METRICS_FILE)
_LOG_LINE = re.compile(rb"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d |\Z")
_TELLS_WHY = re.compile(r"config\.yaml|log\.txt|(skipped(-dev)?|guessed|unused_references)\.txt")
_NAMED = 4
_log = logging.getLogger(__name__)


class _Written(NamedTuple):
    name: str
    command: str
    settings: str
    checksum: str


def outputs_in(folder: Path) -> set[Path]:
    """The files that commands wrote with `folder` as their `out`, even if they were since corrected."""
    names = {written.name for written in _journal(folder)}
    if names & {CONFIG_FILE} and _is_a_log(folder / _LOG_FILE):
        names.add(_LOG_FILE)
    if (folder / _UNFINISHED[0]).exists():
        names |= set(_UNFINISHED)
    return {folder / name for name in names}


def written_checksums(folder: Path) -> set[str]:
    """Of the files that commands wrote with `folder` as their `out`, as they wrote them."""
    return {written.checksum for written in _journal(folder)}


def is_own_output(path: Path) -> bool:
    """Whether the running command wrote the file as it now is, in this run or an earlier one."""
    return any(folder.wrote(path) for folder in _open())


def is_input(path: Path) -> bool:
    """Whether the running command's settings name the file."""
    return any(path.resolve() in folder._inputs for folder in _open())


def is_someone_elses(path: Path) -> bool:
    """Whether there is a file that no command wrote as it now is."""
    return path.is_file() and checksum(path) not in written_checksums(path.parent)


@contextlib.contextmanager
def writing_into(folder: Path, command: str) -> Iterator[bool]:
    """A transaction of its own, unless a running command already guards the folder. Yields whether it is."""
    is_own = not any(one.place_of(folder / METRICS_FILE) for one in _open())
    with OutFolder(folder, command, "").guarding(wait=True) if is_own else contextlib.nullcontext():
        yield is_own


def _open() -> list["OutFolder"]:
    return [guard for guard in guards() if isinstance(guard, OutFolder)]


class OutFolder:
    """Each rank has its own, and all write beside the same folder. Only the first locks it and swaps.

    Args:
        settings: a hash, which with `command` says who is writing.
        ignored: folders inside, such as a cache, that look after themselves.
        inputs: the files, folders and patterns that the job reads.
        at_once: swap each file in as it is written, for a job that reads its own output.
    """

    def __init__(
        self,
        path: Path,
        command: str,
        settings: str,
        overwrite: bool = False,
        ignored: Sequence[Path] = (),
        inputs: Sequence[Path] = (),
        at_once: bool = False,
    ) -> None:
        self._inputs = [named.resolve() for named in inputs]
        self._path, self._command, self._settings = path.absolute(), command, settings
        self._overwrite, self._ignored, self._at_once = (
            overwrite,
            [one.absolute() for one in ignored],
            at_once,
        )
        self._own = {(command, settings)}
        self._earlier: defaultdict[str, list[_Written]] = defaultdict(list)
        self._removed: set[str] = set()
        self._spared: Container[Path] = ()
        self._log_file = _LogFile(self._path / _LOG_FILE)

    @contextlib.contextmanager
    def guarding(self, wait: bool = False, is_first: bool = True) -> Iterator[None]:
        """What the block writes takes effect when it ends, or at `finish`. If it fails, an earlier run stays.

        Args:
            wait: for another command that is writing here. With False, that is an error.
        """
        if self._path.is_file():
            raise InputError("is a file. Give a folder for `out`.", self._path)
        made = [folder for folder in (self._path, *self._path.parents) if not folder.exists()]
        self._path.mkdir(parents=True, exist_ok=True)
        with swap.locked(self._path, wait) if is_first else contextlib.nullcontext(), guarded_by(self):
            self._read_journal()
            try:
                yield
                if is_first:
                    self._swap()
            except BaseException:
                if is_first:
                    self._give_up()
                raise
            finally:
                with contextlib.suppress(OSError):
                    for folder in made[: is_first and not wait]:
                        folder.rmdir()  # if nothing was written

    def refuse_to_replace_inputs(self, patterns: Sequence[str], logs: bool) -> None:
        """Before anything is written. `changing` protects inputs too, but only when their turn comes."""
        for pattern in (*patterns, *[_LOG_FILE] * logs):
            for path in sorted(self._path.glob(pattern)):
                self._refuse_if_input(path)

    def spare(self, paths: Container[Path]) -> None:
        """Leave these resolved paths where they are, although an earlier run wrote them."""
        self._spared = paths

    def wrote(self, path: Path) -> bool:
        folder, path = self._path.resolve(), path.parent.resolve() / path.name
        if not path.is_relative_to(folder):
            return False
        name = path.relative_to(folder).as_posix()
        if name == _LOG_FILE:
            return _is_a_log(path)
        return any(command == self._command for command, _ in self._writers(name))

    @contextlib.contextmanager
    def recording(self, config: str) -> Iterator[None]:
        """Keep the config and the log. Those of an earlier run stay until this one has succeeded."""
        write_text(self._path / CONFIG_FILE, config)
        others = [name for name in (CONFIG_FILE, _LOG_FILE) if (self._path / name).exists()]
        if self._holds_a_run() or (others and not self._own & self._writers(CONFIG_FILE)):
            self._log_file.path = swap.new_files(self._path) / _LOG_FILE
        else:
            self._swap()
        with logging_to(self._log_file):
            yield

    def finish(self) -> None:
        """Swap, and clear away what an earlier run of the command wrote and this one did not."""
        self._removed |= {
            name for name, entries in self._earlier.items() if entries[-1].command == self._command
        }
        self._removed -= {CONFIG_FILE}
        self._swap()

    def finish_own_share(self) -> None:
        """For the other ranks, after the first. One with a disk of its own still has files waiting."""
        if swap.waiting(self._path):
            with swap.locked(self._path, wait=True, recovers=False):
                self._swap()

    def keep_results(self) -> None:
        """Take the earlier run for this one's own, since it was made from the same inputs."""
        self._own |= self._writers(METRICS_FILE)

    def place_of(self, path: Path) -> Path | None:
        path = path.absolute()
        if not path.is_relative_to(self._path) or any(map(path.is_relative_to, self._ignored)):
            return None
        return swap.new_files(self._path) / path.relative_to(self._path)

    @contextlib.contextmanager
    def changing(self, path: Path, is_removal: bool) -> Iterator[None]:
        path = path.absolute()
        name = path.relative_to(self._path).as_posix()
        if path.is_file() and name != CONFIG_FILE:
            self._refuse_if_input(path)
        yield
        self._removed |= {name} if is_removal else set()
        if self._at_once:
            self._swap()

    def _refuse_if_input(self, path: Path) -> None:
        """An earlier run's output is an input only if it is named. It is no part of a corpus around it."""
        name, real = path.relative_to(self._path).as_posix(), path.resolve()
        is_output = bool(self._earlier.get(name)) or (name == _LOG_FILE and _is_a_log(path))
        if real in self._inputs or (not is_output and any(_holds(named, real) for named in self._inputs)):
            raise InputError(
                "is among the inputs, and might be overwritten by an output of that name. "
                "Give another `out`, or rename the file.",
                path,
            )

    def _holds_a_run(self) -> bool:
        return any((self._path / name).exists() for name in _MARKS[1:])

    def _read_journal(self) -> None:
        self._earlier.clear()
        for written in _journal(self._path):
            self._earlier[written.name].append(written)

    def _writers(self, name: str) -> set[tuple[str, str]]:
        """The commands, with their settings, that wrote the file as it now is."""
        if not (self._earlier.get(name) and (self._path / name).is_file()):
            return set()
        now = checksum(self._path / name)
        return {(entry.command, entry.settings) for entry in self._earlier[name] if entry.checksum == now}

    def _swap(self) -> None:
        folder, new = self._path, swap.new_files(self._path)
        arriving = set(swap.waiting(folder))
        if not (arriving or self._removed):
            swap.discard(folder)
            return
        kept, dropped = self._leaving(arriving)
        if _LOG_FILE in dropped and _LOG_FILE in arriving and self._own & self._writers(CONFIG_FILE):
            both = b"".join((place / _LOG_FILE).read_bytes() for place in (folder, new))
            with naming_a_full_disk(folder / _LOG_FILE):
                (new / _LOG_FILE).write_bytes(both)  # the same command adds to its log
        changed = [name for name in kept if not _are_equal(folder / name, new / name)]
        if not changed:
            kept, dropped = [], dropped + kept
        entries = {
            name: own[-1]._replace(settings=self._settings) if own[-1][1:3] in self._own else own[-1]
            for name, own in self._earlier.items()
            if own and (folder / name).exists()
        }
        for name in (*kept, *dropped):
            entries.pop(name, None)
        for name in sorted(arriving - {_LOG_FILE, _JOURNAL}):
            entries[name] = _Written(name, self._command, self._settings, checksum(new / name))
        if entries or (folder / _JOURNAL).exists():
            lines = "".join(json.dumps(entry) + "\n" for entry in entries.values())
            new.mkdir(parents=True, exist_ok=True)
            with naming_a_full_disk(folder / _JOURNAL):
                (new / _JOURNAL).write_text(lines)
        litter = [_JOURNAL, *_UNFINISHED * (METRICS_FILE in arriving and (folder / _UNFINISHED[0]).exists())]
        place = swap.swap(
            folder, kept, [*dropped, *(name for name in litter if (folder / name).exists())], _MARKS
        )
        self._log_file.path, self._removed = folder / _LOG_FILE, set()
        self._read_journal()
        if METRICS_FILE in arriving:
            shutil.rmtree(folder / FAILED_FOLDER, ignore_errors=True)
        if place:
            _log.warning(
                "%s%s came from a person or from another command, and moved to %s.%s",
                ", ".join([*dict.fromkeys([*changed, *kept])][:_NAMED]),
                f" and {len(kept) - _NAMED} more" if len(kept) > _NAMED else "",
                place,
                ""
                if self._overwrite or not self._settings
                else " With overwrite=true they are replaced instead.",
            )

    def _leaving(self, arriving: set[str]) -> tuple[list[str], list[str]]:
        """The files in the way: those that are set aside, and those that may go."""
        writers = functools.cache(self._writers)
        leaving = {name for name in (arriving | self._removed) - {_JOURNAL} if (self._path / name).is_file()}
        # A run goes whole, so that its metrics never stay beside another's model.
        if runs := {one for name in leaving & set(_MARKS) for one in writers(name)} - self._own:
            leaving |= {name for name in list(self._earlier) if writers(name) & runs}
        if CONFIG_FILE in leaving - arriving and _is_a_log(self._path / _LOG_FILE):
            leaving.add(_LOG_FILE)
        kept: list[str] = []
        dropped: list[str] = []
        for name in sorted(leaving):
            real = (self._path / name).resolve()
            if name not in arriving and (real in self._inputs or real in self._spared):
                continue
            wrote = writers(
                CONFIG_FILE if name == _LOG_FILE else name
            )  # the log belongs to the config's writer
            may_go = self._own & wrote or (self._overwrite and (wrote or name in arriving))
            (dropped if may_go else kept).append(name)
        return kept, dropped

    def _give_up(self) -> None:
        """The lists that say what went wrong stay. They do not go in among an earlier run's files."""
        new, folder = swap.new_files(self._path), self._path
        with contextlib.suppress(OSError, InputError):
            if not swap.is_under_way(folder):
                told = [name for name in swap.waiting(folder) if _TELLS_WHY.fullmatch(name)]
                is_clear = not self._holds_a_run() and not any((folder / name).exists() for name in told)
                for name in set(swap.waiting(folder)) - set(told):
                    (new / name).unlink()
                self._removed.clear()
                if is_clear:
                    self._swap()
                elif told:
                    shutil.rmtree(folder / FAILED_FOLDER, ignore_errors=True)
                    new.rename(folder / FAILED_FOLDER)
                    _log.warning(
                        "%s is as it was. This job's log and lists are in %s.", folder, folder / FAILED_FOLDER
                    )
        with contextlib.suppress(OSError):
            swap.discard(folder)


def _journal(folder: Path) -> list[_Written]:
    """A line that cannot be read is passed over, so its file counts as someone else's."""
    entries = []
    with contextlib.suppress(OSError):
        for line in (folder / _JOURNAL).read_bytes().splitlines():
            with contextlib.suppress(ValueError, TypeError):
                entries.append(_Written(*map(str, json.loads(line))))
    return [entry for entry in entries if not (Path(entry.name).anchor or ".." in Path(entry.name).parts)]


def _is_a_log(path: Path) -> bool:
    """The journal has no checksum of the log, which grows."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        return _LOG_LINE.match(file.read(20)) is not None
    return False


def _holds(corpus: Path, file: Path) -> bool:
    """Whether a file may belong to a corpus that is given as a folder, a pattern, a list or a recording."""
    if corpus.is_file():
        return file.parent == corpus.parent and (corpus.suffix == ".scp" or file.stem == corpus.stem)
    if not corpus.exists() and glob.has_magic(str(corpus)):
        corpus = next(parent for parent in corpus.parents if parent.is_dir())
    return file.is_relative_to(corpus)


def _are_equal(first: Path, second: Path) -> bool:
    return first.is_file() and second.is_file() and filecmp.cmp(first, second, shallow=False)


class _LogFile(logging.Handler):
    """Unlike logging's own handler, it can change its file, and it lets a full disk end the job."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))

    def emit(self, record: logging.LogRecord) -> None:
        append_text(self.path, self.format(record) + "\n")

"""A job's `out` folder, in which nothing that a person or another command wrote is destroyed.

A journal in the folder says who wrote each file, with its checksum. A job replaces a file only if the same
command wrote it and nobody has changed it since. Any other file in its way moves to `.replaced-N`, unless
it is one of the job's inputs: then the job is refused. The journal also tells output from a corpus around it.
"""

import contextlib
import glob
import itertools
import json
import logging
import re
import shutil
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.base.files import (
    PARTIAL_PREFIX,
    append_text,
    checksum,
    guarded_by,
    remove,
    write_text,
)
from tiedstate.base.progress import logging_to

METRICS_FILE, CONFIG_FILE, FAILURE_FILE = "metrics.json", "config.yaml", "failure.json"
_LOG_FILE, _JOURNAL = "log.txt", ".written.jsonl"
_NEW_CONFIG, _NEW_LOG = "config.unfinished.yaml", "log.unfinished.txt"
_LOG_LINE = re.compile(rb"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d |\Z")
_NAMED = 4
_log = logging.getLogger(__name__)


class _Written(NamedTuple):
    name: str
    command: str
    settings: str
    checksum: str


_open: list["OutFolder"] = []


def outputs_in(folder: Path) -> set[Path]:
    """The files that commands wrote with `folder` as their `out`, even if they were since corrected."""
    names = {written.name for written in _journal(folder)}
    if names & {CONFIG_FILE} and _is_a_log(folder / _LOG_FILE):
        names.add(_LOG_FILE)
    if (folder / _NEW_CONFIG).exists():
        names |= {_NEW_CONFIG, _NEW_LOG}
    return {folder / name for name in names}


def written_checksums(folder: Path) -> set[str]:
    """Of the files that commands wrote with `folder` as their `out`, as they wrote them."""
    return {written.checksum for written in _journal(folder)}


def is_own_output(path: Path) -> bool:
    """Whether the running command wrote the file as it now is, in this run or an earlier one."""
    return any(folder.wrote(path) for folder in _open)


def is_input(path: Path) -> bool:
    """Whether the running command's settings name the file."""
    return any(path.resolve() in folder._inputs for folder in _open)


class OutFolder:
    """Each rank has its own, and only the first calls `recording`, `finish` and `keep_results`.

    Args:
        settings: a hash, which with `command` says who is writing.
        ignored: folders inside, such as a cache, that look after themselves.
        inputs: the files, folders and patterns that the job reads.
    """

    def __init__(
        self,
        path: Path,
        command: str,
        settings: str,
        overwrite: bool = False,
        ignored: Sequence[Path] = (),
        inputs: Sequence[Path] = (),
    ) -> None:
        self._inputs = [named.resolve() for named in inputs]
        self._path, self._command, self._settings = path.absolute(), command, settings
        self._overwrite, self._ignored = overwrite, [folder.absolute() for folder in ignored]
        self._earlier: defaultdict[str, list[_Written]] = defaultdict(list)
        for written in _journal(self._path):
            self._earlier[written.name].append(written)
        self._own = {(command, settings)}
        self._own_files: set[str] = set()
        self._moved: dict[str, Path] = {}
        self._first_free = next(n for n in itertools.count(1) if not self._replaced(n).exists())
        self._log_file = _LogFile(self._path / _LOG_FILE)
        self._pending_config: str | None = None

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        if self._path.is_file():
            raise InputError("is a file. Give a folder for `out`.", self._path)
        with guarded_by(self):
            _open.append(self)
            try:
                yield
            finally:
                _open.remove(self)
                self._say_what_was_moved()

    def refuse_to_replace_inputs(self, patterns: Sequence[str], logs: bool) -> None:
        """Before anything is written. `make_way` protects inputs too, but only when their turn comes."""
        for pattern in (*patterns, *[_LOG_FILE] * logs):
            for path in sorted(self._path.glob(pattern)):
                self._refuse_if_input(path)

    def spare(self, paths: Container[Path]) -> None:
        """Leave these resolved paths where they are, although an earlier run wrote them."""
        for name in [name for name in self._earlier if (self._path / name).resolve() in paths]:
            del self._earlier[name]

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
        stored = self._path / CONFIG_FILE
        if (self._path / METRICS_FILE).exists() or (stored.exists() and not self._writers(CONFIG_FILE)):
            self._pending_config, self._log_file.path = config, self._path / _NEW_LOG
            write_text(self._path / _NEW_CONFIG, config)
            write_text(self._log_file.path, "")
        else:
            self._store(config)
        with logging_to(self._log_file):
            yield

    def finish(self) -> None:
        """Clear away what an earlier run of the command wrote and this one did not, such as its lattices."""
        remove(self._path / METRICS_FILE)
        self._store_pending()
        counts = Counter(written.name for written in _journal(self._path))  # other ranks add to it too
        for name, entries in self._earlier.items():
            is_stale = entries[-1].command == self._command and counts[name] == len(entries)
            if is_stale and (self._path / name).resolve() not in self._inputs:
                remove(self._path / name)
        self._compact()

    def keep_results(self) -> None:
        """Take the earlier run for this one's own, since it was made from the same inputs."""
        self._own |= self._writers(METRICS_FILE)
        for name in self._earlier.keys() - self._own_files:
            if (last := self._earlier[name][-1])[1:3] in self._own:
                self._note(last._replace(settings=self._settings))
        self._store_pending()
        self._compact()

    def make_way(self, path: Path, successor: Path | None) -> bool:
        path = path.absolute()
        if not path.is_relative_to(self._path):
            return False
        name = path.relative_to(self._path).as_posix()
        if PARTIAL_PREFIX in name or name in (_JOURNAL, _NEW_CONFIG, _NEW_LOG):
            return True
        if not any(map(path.is_relative_to, self._ignored)):
            if path.is_file() and name != CONFIG_FILE and name not in self._own_files:
                self._refuse_if_input(path)
            if path.is_file() and not self._is_own(name):
                self._set_aside(name)
            if successor:
                self._own_files.add(name)
                self._note(_Written(name, self._command, self._settings, checksum(successor)))
        return True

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

    def _is_own(self, name: str) -> bool:
        return name in self._own_files or bool(self._own & self._writers(name))

    def _writers(self, name: str) -> set[tuple[str, str]]:
        """The commands, with their settings, that wrote the file as it now is."""
        if not (self._earlier.get(name) and (self._path / name).is_file()):
            return set()
        now = checksum(self._path / name)
        return {(entry.command, entry.settings) for entry in self._earlier[name] if entry.checksum == now}

    def _set_aside(self, name: str) -> None:
        if self._overwrite:
            (self._path / name).unlink()
            return
        places = (self._replaced(number) / name for number in itertools.count(self._first_free))
        self._moved[name] = place = next(place for place in places if not place.exists())
        place.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(self._path / name, place)

    def _replaced(self, number: int) -> Path:
        return self._path / f".replaced-{number}"

    def _store(self, config: str) -> None:
        """The log belongs to whoever wrote the config, and the same command adds to it."""
        if (self._path / _LOG_FILE).is_file() and not self._is_own(CONFIG_FILE):
            self._set_aside(_LOG_FILE)
        write_text(self._path / CONFIG_FILE, config)

    def _store_pending(self) -> None:
        if self._pending_config is not None:
            self._store(self._pending_config)
            self._pending_config, self._log_file.path = None, self._path / _LOG_FILE
            append_text(self._log_file.path, (self._path / _NEW_LOG).read_text(encoding="utf-8"))
            for name in (_NEW_CONFIG, _NEW_LOG):
                (self._path / name).unlink()

    def _say_what_was_moved(self) -> None:
        changed = [name for name, place in self._moved.items() if not _are_equal(place, self._path / name)]
        if not changed:
            for place in self._moved.values():
                place.unlink()
                with contextlib.suppress(OSError):
                    for folder in place.relative_to(self._path).parents[:-1]:
                        (self._path / folder).rmdir()
            return
        more = f" and {len(self._moved) - _NAMED} more" if len(self._moved) > _NAMED else ""
        _log.warning(
            "%s%s came from a person or from another command, and moved to %s. "
            "With overwrite=true they are replaced instead.",
            *(", ".join([*dict.fromkeys([*changed, *self._moved])][:_NAMED]), more),
            self._replaced(self._first_free),
        )

    def _note(self, written: _Written) -> None:
        append_text(self._path / _JOURNAL, json.dumps(written) + "\n")

    def _compact(self) -> None:
        latest = {entry.name: entry for entry in _journal(self._path) if (self._path / entry.name).exists()}
        write_text(self._path / _JOURNAL, "".join(json.dumps(entry) + "\n" for entry in latest.values()))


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
    return first.is_file() and second.is_file() and first.read_bytes() == second.read_bytes()


class _LogFile(logging.Handler):
    """Unlike logging's own handler, it can change its file, and it lets a full disk end the job."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))

    def emit(self, record: logging.LogRecord) -> None:
        append_text(self.path, self.format(record) + "\n")

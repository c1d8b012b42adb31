"""An experiment: tables of named runs, and the claims that they test."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

FOLDER = Path(__file__).parent
_COMMANDS = ("train", "adapt", "decode")


@dataclass(frozen=True)
class Finding:
    """The claim that `better` makes fewer errors than `worse`, or at most `within` points more.

    With a `measure`, the claim is that `better` has at most `within` times as much of it. A name with * or ?
    stands for the run with the lowest WER among those that match.
    """

    claim: str
    better: str
    worse: str
    paper: str = ""
    within: float | None = None
    measure: str | None = None


@dataclass(frozen=True)
class Run:
    """`commands` follow each other, and each takes the model of the one before."""

    name: str
    corpus: str
    commands: dict[str, list[str]]

    def folder(self, out: Path, command: str | None = None) -> Path:
        """Experiments that name a run alike share it."""
        return out / self.corpus / self.name / (command or list(self.commands)[-1])


@dataclass(frozen=True)
class Experiment:
    """`tables` holds the same runs on each corpus, by heading. A lone table has no heading."""

    name: str
    title: str
    about: str
    columns: list[str]
    tables: dict[str, list[Run]]
    findings: list[Finding]

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.tables.values() for run in runs]

    @classmethod
    def read(cls, name: str, data: Path) -> "Experiment":
        fields = _read_yaml(FOLDER / name / "experiment.yaml")
        tables = {
            heading: _runs(fields["runs"], {"data": data, **table})
            for heading, table in (fields.get("tables") or {"": fields["table"]}).items()
        }
        findings = [Finding(**each) for each in fields.get("findings", [])]
        return cls(name, fields["title"], fields["about"].strip(), fields["columns"], tables, findings)


def names() -> list[str]:
    return sorted(path.parent.name for path in FOLDER.glob("*/experiment.yaml"))


def _read_yaml(path: Path) -> Any:
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def _runs(listed: dict[str, Any], table: dict[str, Any]) -> list[Run]:
    """A run has its corpus's arguments, then the table's, then its own. {name} is a value of the table."""
    corpora, runs = _read_yaml(FOLDER / "corpora.yaml"), []
    for name, given in listed.items():
        own = {"train": given} if isinstance(given, str) else given
        corpus = own.get("corpus", table["corpus"])
        parts = (corpora[corpus], table, own)
        commands = {
            command: [each.format_map(table) for part in parts for each in shlex.split(part.get(command, ""))]
            for command in _COMMANDS
            if any(command in part for part in parts)
        }
        runs.append(Run(name.format_map(table), corpus, commands))
    return runs

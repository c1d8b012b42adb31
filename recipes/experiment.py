"""An experiment: named runs on one corpus, and the claims that they test."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

FOLDER = Path(__file__).parent
_COMMANDS = ("train", "adapt", "decode")


@dataclass(frozen=True)
class Finding:
    """The claim that `better` makes fewer errors than `worse`, or at most `within` points more."""

    claim: str
    better: str
    worse: str
    paper: str = ""
    within: float | None = None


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
    name: str
    title: str
    about: str
    columns: list[str]
    runs: list[Run]
    findings: list[Finding]

    @classmethod
    def read(cls, name: str, data: Path) -> "Experiment":
        corpora = yaml.safe_load((FOLDER / "corpora.yaml").read_text(encoding="utf-8"))
        fields = yaml.safe_load((FOLDER / name / "experiment.yaml").read_text(encoding="utf-8"))
        runs = []
        for run, given in fields["runs"].items():
            own = {"train": given} if isinstance(given, str) else given
            corpus = own.get("corpus", fields["corpus"])
            runs.append(Run(run, corpus, _commands(corpora[corpus], own, data)))
        findings = [Finding(**each) for each in fields.get("findings", [])]
        return cls(name, fields["title"], fields["about"].strip(), fields["columns"], runs, findings)


def names() -> list[str]:
    return sorted(path.parent.name for path in FOLDER.glob("*/experiment.yaml"))


def _commands(shared: dict[str, str], own: dict[str, Any], data: Path) -> dict[str, list[str]]:
    return {
        command: [
            each.replace("{data}", str(data))
            for part in (shared, own)
            for each in shlex.split(part.get(command, ""))
        ]
        for command in _COMMANDS
        if command in shared or command in own
    }

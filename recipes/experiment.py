"""An experiment: tables of named runs, and the claims that they test."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tiedstate.cli.experiments import Run, read_recipe_file, read_tables

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Finding:
    """The claim that `better` makes fewer errors than `worse`, or at most `within` points more.

    With a `measure`, the claim is that `better` has at most `within` times as much of it. A name with * or ?
    stands for the run with the lowest WER among those that match. No run is compared with itself.
    With `equal`, it is read off the frontier: as the ratio of costs at equal `wer`, or at equal `cost`.
    """

    claim: str
    better: str
    worse: str
    paper: str = ""
    within: float | None = None
    measure: str | None = None
    equal: str | None = None


@dataclass(frozen=True)
class Experiment:
    """`tables` holds the same runs on each corpus, by heading. A lone table has no heading.

    `frontier` has a `cost`, and `names` for the runs whose curves are drawn. The first is the baseline.
    """

    name: str
    title: str
    about: str
    columns: list[str]
    tables: dict[str, list[Run]]
    findings: list[Finding]
    frontier: dict[str, Any] | None = None

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.tables.values() for run in runs]

    @classmethod
    def read(cls, name: str, data: Path) -> "Experiment":
        fields, tables = read_recipe_file(f"{name}/experiment.yaml"), read_tables(name, data)
        findings = [Finding(**finding) for finding in fields.get("findings", [])]
        return cls(
            name,
            fields["title"],
            fields["about"].strip(),
            fields["columns"],
            tables,
            findings,
            fields.get("frontier"),
        )


def names() -> list[str]:
    return sorted(path.parent.name for path in FOLDER.glob("*/experiment.yaml"))

"""The commands. Each has a config of the same name, whose keys are the fields of its job."""

from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the configs inside the package, and a checkout has them beside it.
CONFIG_FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


class Command(NamedTuple):
    """One that is `recorded` keeps its config and its log in `out`. Bare paths go to the key `listed`."""

    job: str
    arguments: str
    summary: str
    recorded: bool = False
    has_stages: bool = False
    listed: str | None = None


COMMANDS = {
    "train": Command(
        "tiedstate.jobs.train.Train", "data.train=PATH out=RUN", "Train a model on a corpus.", True, True
    ),
    "decode": Command(
        "tiedstate.jobs.decode.Decode", "model=RUN data.test=PATH out=DIR", "Transcribe and score.", True
    ),
    "align": Command(
        "tiedstate.jobs.align.Align",
        "[model=RUN] data.test=PATH out=DIR",
        "Find word and phone times.",
        True,
        True,
    ),
    "adapt": Command(
        "tiedstate.jobs.adapt.Adapt",
        "model=RUN data.train=PATH out=RUN2",
        "Adapt a model to new recordings.",
        True,
    ),
    "shrink": Command(
        "tiedstate.jobs.shrink.Shrink", "model=RUN weights.top=24 out=RUN2", "Keep fewer weights.", True
    ),
    "import": Command(
        "tiedstate.jobs.importing.Import", "model=PATH out=RUN", "Read a model of another toolkit.", True
    ),
    "export": Command(
        "tiedstate.jobs.export.Export",
        "model=RUN format=sphinx out=DIR",
        "Write a model for another toolkit.",
    ),
    "check": Command("tiedstate.jobs.corpora.Check", "data.train=PATH", "Say what is wrong with a corpus."),
    "inspect": Command(
        "tiedstate.jobs.inspect.Inspect", "model=RUN", "Show a model's sizes, states and trees."
    ),
    "report": Command("tiedstate.jobs.report.Report", "runs=DIR out=DIR", "Compare runs on one HTML page."),
    "diff": Command("tiedstate.jobs.report.Diff", "RUN RUN2", "Say how runs differ.", listed="runs"),
    "frontier": Command(
        "tiedstate.cli.frontier.Frontier",
        "runs=DIR data.test=PATH out=DIR",
        "Find the cheapest model and setting.",
    ),
    "cache": Command(
        "tiedstate.jobs.cache.TidyCache", "[older_than_days=N] [keep_gb=N]", "List the cache, or prune it."
    ),
    "download": Command("tiedstate.jobs.corpora.Download", "corpus=an4 out=DIR", "Fetch a public corpus."),
    "doctor": Command("tiedstate.jobs.doctor.Doctor", "", "Check the install, and each device."),
    "demo": Command("tiedstate.cli.demo.Demo", "out=DIR", "Train and compare models on synthetic speech."),
}


def usage() -> str:
    rows = [
        f"  {name:<9} {command.summary}\n  {'':<9}   {command.arguments}"
        for name, command in COMMANDS.items()
    ]
    return "\n".join(
        [
            "usage: tiedstate COMMAND [-m] [KEY=VALUE ...]",
            "",
            *(row.rstrip() for row in rows),
            "",
            "`tiedstate COMMAND --help` lists every key and group.",
            "With -m, KEY=A,B,C runs a job for each value.",
            'To complete with Tab, run: eval "$(tiedstate -sc install=bash)"',
        ]
    )

"""Run folders with made-up figures."""

import io
import json
import random
from pathlib import Path

import yaml
from rich.console import Console

from tiedstate.report.runs import RunRecord
from tiedstate.scoring.results import ScoredUtterance, summarise, write_results

WORDS = ["THE", "A", "AND", "OF", "IN", "TO", "HIS", "IS", "THAT", "IT"]


def record(name="run", config=None, **metrics):
    return RunRecord(name, Path(name), metrics, config or {})


def transcripts(error_rate, seed=0, speakers=12, utterances=48):
    """The references depend on the number of utterances alone."""
    text, decoder = random.Random(0), random.Random(seed)
    results = []
    for number in range(utterances):
        reference = tuple(text.choices(WORDS, k=text.randint(5, 30)))
        rate = error_rate * (0.5 + number % speakers / speakers)
        hypothesis = tuple(
            output
            for word in reference
            for output in (
                decoder.choices(WORDS, k=decoder.randint(0, 2)) if decoder.random() < rate else [word]
            )
        )
        results.append(ScoredUtterance(f"u{number}", f"s{number % speakers}", reference, hypothesis))
    return results


def write_run(folder, results=None, config=None, /, **metrics):
    folder.mkdir(parents=True, exist_ok=True)
    if results:
        write_results(results, folder)
        metrics = summarise(results) | metrics
    (folder / "metrics.json").write_text(json.dumps({"format_version": 1, "command": "train"} | metrics))
    (folder / "config.yaml").write_text(yaml.safe_dump(config or {"seed": 0}, sort_keys=False))


def printed(table, width=80):
    console = Console(file=io.StringIO(), width=width)
    console.print(table)
    return console.file.getvalue()

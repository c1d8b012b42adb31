"""Run an experiment and write its results.md: `python -m recipes NAME --data DIR`."""

import argparse
import sys
from pathlib import Path

from recipes.experiment import FOLDER, Experiment, Run, names
from recipes.results import PAPERS_PAGE, frontier_folder, page, with_claims
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.cli.api import run_command
from tiedstate.cli.experiments import PAPERS
from tiedstate.cli.overrides import list_override, quoted
from tiedstate.cli.running import logging_to_console


def perform(run: Run, out: Path, overrides: list[str]) -> None:
    model: list[str] = []
    for command, arguments in run.commands.items():
        folder = run.folder(out, command)
        run_command(command, *model, *arguments, *overrides, f"out={folder}", reuse=True)
        model = [f"model={folder}"]


def draw_frontier(experiment: Experiment, out: Path, overrides: list[str]) -> None:
    """Decode the development set along each curve, and copy the figure and its tables beside the page."""
    names, cost = experiment.frontier["names"], experiment.frontier["cost"]
    runs = [run for name in names for run in experiment.runs if run.name == name]
    [dev] = [word for word in runs[0].commands["train"] if word.startswith("data.dev=")]
    folder, models = frontier_folder(experiment, out), [str(run.folder(out)) for run in runs]
    given = [list_override("runs", models), dev.replace("data.dev", "data.test"), f"baseline={models[0]}"]
    labels = ",".join(f"{name}:{quoted(label)}" for name, label in names.items())
    run_command("frontier", *given, f"cost={cost}", f"names={{{labels}}}", *overrides, f"out={folder}")
    for source, name in {f"wer_against_{cost}.svg": "figure.svg", "equal_wer.tex": "table.tex"}.items():
        write_text(FOLDER / experiment.name / name, (folder / source).read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m recipes", description="Run an experiment, or what is missing of it."
    )
    parser.add_argument("name", choices=names())
    parser.add_argument("overrides", nargs="*", help="for every command, such as threads=1")
    parser.add_argument("--data", type=Path, default=Path("data"), help="holds LibriSpeech, an4 and fsdd")
    parser.add_argument("--out", type=Path, default=Path("runs/recipes"))
    parser.add_argument(
        "--only", nargs="*", metavar="RUN", help="just these runs; with none, just write the page"
    )
    options = parser.parse_intermixed_args()
    experiment, failures = Experiment.read(options.name, options.data), []
    if unknown := set(options.only or ()) - {run.name for run in experiment.runs}:
        parser.error(f"{options.name} has no run called {min(unknown)}")
    for run in experiment.runs:
        if options.only is None or run.name in options.only:
            try:
                with logging_to_console():
                    perform(run, options.out, options.overrides)
            except InputError as error:
                failures.append(f"{run.name} failed: {error}")
    if experiment.frontier and options.only is None and not failures:
        draw_frontier(experiment, options.out, options.overrides)
    text = page(experiment, options.out)
    write_text(FOLDER / experiment.name / "results.md", text)
    print(text)
    if experiment.name in PAPERS:
        papers = FOLDER / PAPERS_PAGE
        write_text(papers, with_claims(papers.read_text(encoding="utf-8"), experiment, options.out))
        print(f"The claims are in {papers}.")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()

"""Running the chosen sections, and saving every row as it comes."""

import dataclasses
import datetime
import inspect
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import torch

from benchmarks.bench import Bench
from benchmarks.options import parse_options
from benchmarks.results import Results, markdown
from benchmarks.rows import US, Row, attempt
from benchmarks.sections import boundaries, decoding, jobs, machine, steps
from tiedstate.base.cache import code_fingerprint
from tiedstate.base.devices import choose_device
from tiedstate.base.errors import InputError, message_of
from tiedstate.base.files import write_text
from tiedstate.base.version import VERSION
from tiedstate.demo.synthetic import is_synthetic

# A section's docstring is its title and its method. The recipe comes first, for the models that others use.
SECTIONS: Mapping[str, Callable[[Bench], Iterator[Row]]] = {
    "recipe": jobs.recipe,
    "decoding": decoding.decoding,
    "alignment": jobs.alignment,
    "boundaries": boundaries.boundaries,
    "features": steps.features,
    "em": steps.em_pass,
    "tree": steps.tree,
    "tying": steps.tying,
    "hmmlearn": steps.bare_pass,
    "sphinx": jobs.sphinx,
    "kernels": machine.kernels,
    "startup": machine.start_up,
    "compiling": machine.compiling,
    "threads": machine.threads,
    "training_threads": machine.training_threads,
    "host": machine.host_share,
    "scale": machine.scale,
}
_TRAINING = ("recipe", "boundaries", "kernels", "compiling", "training_threads", "host", "scale")
_OWN_TASKS = {"sphinx": "an4", "boundaries": "self_training"}


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse_options(arguments, SECTIONS, _TRAINING)
    bench = Bench(options)
    try:
        choose_device(options.device)
        options.work.mkdir(parents=True, exist_ok=True)
        ran = [_run_section(name, bench) for name in SECTIONS if name in options.only]
        print(_put_together(options.out))
    except (InputError, OSError) as error:
        sys.exit(f"Error: {message_of(error)}")
    if failed := [section.title for section in ran if any(row.status == "failed" for row in section.rows)]:
        sys.exit(f"Steps failed in: {'; '.join(failed)}.")


def _run_section(name: str, bench: Bench) -> Results:
    title, _, method = (inspect.getdoc(SECTIONS[name]) or name).partition("\n\n")
    path = bench.options.out / f"{name}-{bench.options.device}.json"
    setting = _machine(bench.options.device) | _speech(name, bench)
    started = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    results = Results(title, method, started, setting, [os.getloadavg()[0]])
    print(title, file=sys.stderr)
    for row in attempt(name, US, SECTIONS[name], bench):
        outcome = f"{row.cost.cpu_seconds:.2f} CPU s" if row.cost else row.error or row.status
        print(f"  {row.step}, {row.system}: {outcome}", file=sys.stderr)
        results = dataclasses.replace(
            results, rows=[*results.rows, row], load=[*results.load, os.getloadavg()[0]]
        )
        results.save(path)
    dataclasses.replace(results, finished=True).save(path)
    _put_together(bench.options.out)
    return results


def _put_together(out: Path) -> str:
    paths = [out / f"{name}-{device}.json" for device in ("cpu", "cuda") for name in SECTIONS]
    text = markdown([Results.read(path) for path in paths if path.exists()])
    write_text(out / "results.md", text)
    return text


def _machine(device: str) -> dict[str, str]:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return {
        "CPU": f"{next(models, platform.machine())}, {len(os.sched_getaffinity(0))} cores",
        **({"GPU": torch.cuda.get_device_name()} if device == "cuda" else {}),
        "tiedstate": f"{VERSION} (source {code_fingerprint('.')[:8]})",
        "PyTorch": str(torch.__version__),
    }


def _speech(section: str, bench: Bench) -> dict[str, str]:
    if (task := getattr(bench, _OWN_TASKS.get(section, "task"))) is None:
        return {}
    parts = {"training": (task.train_path, task.train), "test": (task.test_path, task.test)}
    speech = {
        f"{name} speech": f"{'synthetic' if is_synthetic(path) else path.name} ({recordings.describe()})"
        for name, (path, recordings) in parts.items()
    }
    systems = [] if section in _OWN_TASKS else bench.variants
    return speech | {ours.name: ours.provenance() for ours in systems if ours.system.run}

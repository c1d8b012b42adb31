"""The commands' configs, for Python callers."""

import logging
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf.errors import OmegaConfBaseException
from torch.utils.data import Dataset

from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.cli.arguments import Invocation
from tiedstate.cli.explaining import explained
from tiedstate.cli.overrides import flattened, list_override, protected, quoted
from tiedstate.cli.running import Request, logging_to_console
from tiedstate.cli.sources import compose
from tiedstate.corpus.datasets import write_dataset
from tiedstate.features.external import Extractor
from tiedstate.jobs.train import HOOKS, Hooks
from tiedstate.recognition.inputs import as_path
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.training.recipe import Callback


def load(
    run: str | Path, device: str | torch.device = "cpu", *, extractor: Extractor | None = None
) -> Recogniser:
    """Open a run folder, another toolkit's model, or "en-us".

    With its `extractor`, a model of external features takes audio.
    """
    folder = as_path(run)
    if not (folder / "run.json").exists():
        from tiedstate.interop.importing import as_run  # which most programs need not load

        folder = as_run(folder, Cache())
    return Recogniser.load(folder, device).with_extractor(extractor)


def train(
    corpus: str | Path | Sequence[str | Path] | Dataset[Any],
    out: str | Path,
    *overrides: str | Mapping[str, Any],
    extractor: Extractor | None = None,
    on_pass: Callback | None = None,
    on_stage: Callback | None = None,
    **settings: Any,
) -> Recogniser:
    """Train on a corpus, as `tiedstate train` does.

    Args:
        corpus: a path, a list of paths, or a `Dataset` as `tiedstate.corpus.write_dataset` takes.
        overrides: the command's keys, here or as keywords. The last given wins. These say the same:
            `"em.viterbi=true"`, `{"em.viterbi": True}` and `em={"viterbi": True}`.
        extractor: in place of MFCCs, maps a waveform at features.sample_rate, (samples,), to (frames, dims).
        on_pass: is given the stage's name and the record of each EM pass. A cached stage runs no pass.
        on_stage: is given the name and the record of each stage, as in metrics.json.
    """
    arguments = [argument for given in (*overrides, settings) for argument in _arguments(given)]
    arguments += ["needs_extractor=true"] if extractor else []
    if isinstance(corpus, Dataset):
        corpus = write_dataset(corpus, Cache(Path(settings["cache"])) if settings.get("cache") else None)
    token = HOOKS.set(Hooks(extractor, on_pass, on_stage))
    try:
        listed = list_override("data.train", map(str, corpus)) if isinstance(corpus, list | tuple) else None
        metrics = run_command("train", listed or f"data.train={corpus}", f"out={out}", *arguments)
    finally:
        HOOKS.reset(token)
    return load(metrics["config"]["out"], extractor=extractor)


def _arguments(given: str | Mapping[str, Any]) -> list[str]:
    if isinstance(given, str):
        return [given]
    if not isinstance(given, Mapping):
        raise InputError(f'{given!r} is not a setting. Write it as "key=value", in a dict, or as a keyword.')
    return [f"{key}={_text(key, value)}" for key, value in flattened(given)]


def _text(key: str, value: Any) -> str:
    """A value in the grammar of an override."""
    if isinstance(value, list | tuple):
        items = (
            quoted(str(item)) if key.startswith("data.") and isinstance(item, str) else _text(key, item)
            for item in value
        )
        return f"[{','.join(items)}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, Dataset):
        value = write_dataset(value)
    if callable(value):
        raise InputError(f"{key} cannot be a function. Only extractor, on_pass and on_stage can.")
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    is_text = isinstance(value, str | os.PathLike)
    return quoted(text) if is_text and not re.fullmatch(r"[A-Za-z_][\w/]*", text, re.ASCII) else text


def run_command(command: str, *arguments: str, reuse: bool = False) -> dict[str, Any]:
    """Run one job in this process, and return its metrics."""
    invocation = Invocation(command, shlex.join(["tiedstate", command, *arguments]), arguments)
    overrides = tuple(protected(argument, sweeping=False) for argument in arguments)
    try:
        experiment = any(override.startswith("+experiment=") for override in overrides)
        if experiment and compose(command, overrides, with_hydra=True).hydra.mode == RunMode.MULTIRUN:
            raise InputError("This experiment is a sweep. Use the command line, or add hydra.mode=RUN.")
        request = Request(
            command=command,
            config=compose(command, overrides),
            command_line=invocation.command_line,
            overrides=overrides,
            reuse=reuse,
        )
        with logging_to_console(logging.WARNING):
            return request.run()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explained(error, invocation)) from None


def overrides_of(settings: Mapping[str, object], prefix: str = "") -> list[str]:
    """A job's settings as arguments for the commands that it runs."""
    return [
        f"{prefix}{name}={_text(name, value) if isinstance(value, tuple | None) else value}"
        for name, value in settings.items()
        if name != "reuse"
    ]

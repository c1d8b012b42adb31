"""Hydra's and OmegaConf's errors, in a user's terms."""

from contextlib import suppress
from typing import Any

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf

from tiedstate.cli.arguments import Invocation
from tiedstate.cli.overrides import dotted_keys, nearest_keys
from tiedstate.cli.sources import compose

_GROUPS = ("recipe", "tying", "experiment", "corpora")


def explained(error: Exception, invocation: Invocation) -> str:
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        return f"{error.override} is not of the form KEY=VALUE. Quote an unusual value: KEY=\"'VALUE'\"."
    if text.startswith("Could not override"):
        return _unknown_key(text.split("'")[1], "defaults list" in text or "default list" in text, invocation)
    if text.startswith("Ambiguous value"):
        return f"{text.splitlines()[0]}. Add -m to run a job for each value."
    if isinstance(error, MissingConfigException) and text.startswith("Cannot find primary config"):
        return f"There is no config {invocation.files.name}. Give its folder with --config-dir."
    text = text.partition("\nConfig search path")[0].partition("\n    full_key")[0].strip()
    if error.__cause__ and (not text or text.startswith("Error merging")):
        return f"{text}: {str(error.__cause__).splitlines()[0]}".removeprefix(": ")
    return f"{key}: {text}" if (key := getattr(error, "full_key", None)) else text


def _unknown_key(key: str, is_group: bool, invocation: Invocation) -> str:
    command = invocation.command
    if is_group:
        if key == "recipe" or key.startswith("tying"):
            return f"There is no group {key} to choose from. In a run's config.yaml, change keys one by one."
        return f"{key} is not among this config's groups. Add it with +{key}=NAME."
    config = _with_groups(invocation)
    if invocation.files.name and key in dotted_keys(_with_groups(Invocation(command, "", ()))):
        return f"{key} is not in {invocation.files.name}. Add it with +{key}=VALUE."
    near = nearest_keys(key, config)
    hint = f"Did you mean {' or '.join(near)}?" if near else f"`tiedstate {command} --help` lists them."
    return f"{key} is not a setting of `tiedstate {command}`. {hint}"


def _with_groups(invocation: Invocation) -> Any:
    """The config with as many of the chosen groups as can be had."""
    groups = [one for one in invocation.overrides if "." not in one.partition("=")[0] and "," not in one]
    kept: list[str] = []
    config = OmegaConf.create()
    for added in ([], *([group] for group in groups if group.lstrip("+").startswith(_GROUPS))):
        with suppress(HydraException):
            config = compose(invocation.command, [*kept, *added], invocation.files)
            kept += added
    return OmegaConf.to_container(config)

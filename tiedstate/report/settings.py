"""The settings that produced a run, and those that tell a set of runs apart."""

import functools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from tiedstate.base.compatibility import current_key
from tiedstate.base.plugins import TARGET
from tiedstate.base.renamed import NAMES
from tiedstate.report.runs import RunRecord

Key = tuple[str, ...]
Settings = dict[str, Any]

RECIPE_NAME = "recipe.name"
_STORED = "stored"  # in a decoding run, for a search setting that is its model's
_USER_CODE = "user_code"  # a hash of each module of the user's, which counts as a setting
_RECIPE: Key = ("recipe",)
_WITHOUT_EFFECT = ("out", "cache", "threads", "overwrite", "tensorboard", "hydra", "defaults")


def flat_settings(run: RunRecord) -> Settings:
    """Every setting as the run used it, by its dotted name. A `_target_` stands as its class name.

    The search settings are those after tuning, and `device=auto` is the device that it chose.
    """
    return _dotted(_used(run))


def requested_settings(run: RunRecord) -> Settings:
    """Like `flat_settings`, but as the config has them. Runs that repeat an experiment agree in these."""
    return _dotted(_requested(run))


def tuned_settings(run: RunRecord) -> list[str]:
    """The search settings that the run used with another value than its config has."""
    used = flat_settings(run)
    return [
        name
        for name, value in requested_settings(run).items()
        if name.startswith("search.") and value not in (_STORED, math.inf, used.get(name, value))
    ]


def differing_settings(runs: Sequence[RunRecord]) -> list[str]:
    """The dotted names of the settings that differ, with those that were tuned last.

    Choosing a command, a recipe or a class brings settings of its own. Those are compared only between runs
    that made the same choice, since the choice already says the rest.
    """
    done = [run for run in runs if run.status == "done"]
    names = [*_differing_names(runs, _requested), *_differing_names(done, _used)]
    tuned = {name for run in done for name in tuned_settings(run)}
    return sorted(_informative(names, runs, flat_settings), key=tuned.__contains__)


def varied_settings(runs: Sequence[RunRecord]) -> list[str]:
    """Like `differing_settings`, but only those that differ in the configs."""
    return _informative(_differing_names(runs, _requested), runs, requested_settings)


def all_differing_settings(runs: Sequence[RunRecord]) -> list[str]:
    """Like `differing_settings`, but across commands and recipes too.

    A stage or a class that only some runs have is named, but not each setting that it brings.
    """
    settings = [flat_settings(run) for run in runs]
    names = dict.fromkeys(name for values in settings for name in values)

    def implied(name: str) -> bool:
        owner = max((other for other in names if name.startswith(f"{other}.")), key=len, default="")
        having = {canonical(values.get(owner)) for values in settings if name in values}
        lacking = {canonical(values.get(owner)) for values in settings if name not in values}
        alike = len({canonical(values[name]) for values in settings if name in values}) == 1
        return alike and having.isdisjoint(lacking)

    return [name for name in _informative(names, runs, flat_settings) if not implied(name)]


def canonical(value: object) -> str:
    """Text that is equal for equal values: beam=12 and beam=12.0 are one setting."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value)


def _informative(
    names: Iterable[str], runs: Sequence[RunRecord], settings_of: Callable[[RunRecord], Settings]
) -> list[str]:
    """Without the names that have one value in all runs, or that only repeat another by interpolation.

    A failed run may have interpolations that only Hydra could resolve. Those are not known to differ.
    """
    settings = [settings_of(run) for run in runs]
    kept = [
        name
        for name in sorted(dict.fromkeys(names), key=lambda name: name != RECIPE_NAME)
        if len({canonical(values.get(name)) for values in settings if _is_known(name, values)}) > 1
    ]
    for key, source in dict.fromkeys(pair for run in runs for pair in run.interpolations.items()):
        prefix = current_key(key)
        for name in [name for name in kept if f"{name}.".startswith(f"{prefix}.")]:
            original = current_key(source) + name.removeprefix(prefix)
            repeats = all(values[name] == values.get(original) for values in settings if name in values)
            if repeats and original != name and original in kept:
                kept.remove(name)
    return kept


def _is_known(name: str, values: Settings) -> bool:
    """A run that does not use a module says nothing of its code."""
    return name in values if name.startswith(f"{_USER_CODE}.") else "${" not in str(values.get(name))


def _differing_names(runs: Sequence[RunRecord], tree_of: Callable[[RunRecord], Settings]) -> list[str]:
    by_command: dict[str, list[Settings]] = defaultdict(list)
    for run in sorted((run for run in runs if run.config), key=lambda run: run.status != "done"):
        tree, command = tree_of(run), str(run.metrics.get("command"))
        if run.status != "done":  # its command is unknown, so go by its top-level keys
            alike = (name for name, trees in by_command.items() if _mostly_same_keys(trees[0], tree))
            command = next(alike, "")
        by_command[command].append(tree)
    return [".".join(key) for trees in by_command.values() for key in _differing_in_command(trees)]


def _mostly_same_keys(one: Settings, other: Settings) -> bool:
    return 2 * len(one.keys() ^ other.keys()) < len(one.keys() & other.keys())


def _differing_in_command(trees: Sequence[Mapping[str, Any]]) -> list[Key]:
    """A recipe also adds groups outside `recipe`. That another recipe lacks them is no difference."""
    settings = [dict(_flattened(tree, ())) for tree in trees]
    by_recipe = defaultdict(list)
    for tree, values in zip(trees, settings, strict=True):
        by_recipe[canonical(values.get((*_RECIPE, "name")))].append(tree)
    within_a_recipe = {key for group in by_recipe.values() for key in _differing(group, ())}
    return [
        key
        for key in _differing(trees, ())
        if key in within_a_recipe or all(key in values for values in settings)
    ]


def _requested(run: RunRecord) -> Settings:
    tree = {name: value for name, value in run.config.items() if name not in _WITHOUT_EFFECT}
    if isinstance(code := run.metrics.get(_USER_CODE), Mapping):
        tree[_USER_CODE] = {module: str(digest)[:8] for module, digest in code.items()}
    match tree:
        case {"stage": dict(stages), "recipe": {"stages": list(listed)}}:
            tree["stage"] = {name: stage for name, stage in stages.items() if name in listed}
    return dict(_with_current_keys(tree, ()))


def _used(run: RunRecord) -> Settings:
    tree = _requested(run)
    if isinstance(search := run.metrics.get("search"), Mapping):
        tree["search"] = _with_current_keys(search, ("search",))
    elif isinstance(search := tree.get("search"), Mapping):  # it failed before it could read them
        tree["search"] = {name: value for name, value in search.items() if value != _STORED}
    if "device" in run.metrics:
        tree["device"] = run.metrics["device"]
    return tree


def _with_current_keys(node: Any, key: Key) -> Any:
    """Runs of earlier releases then compare with new ones, key by key."""
    if not isinstance(node, Mapping):
        return node
    return {
        _current_name((*key, name)): _with_current_keys(child, (*key, name)) for name, child in node.items()
    }


@functools.cache
def _current_name(key: Key) -> str:
    old = ".".join(key)
    return key[-1] if (new := current_key(old)) == old else new.rpartition(".")[2]


def _dotted(tree: Settings) -> Settings:
    return {".".join(key): value for key, value in _flattened(tree, ())}


def _children(node: object) -> Mapping[str, Any] | None:
    """None for a single setting, which a list of plain values is too."""
    if isinstance(node, Mapping):
        return {name: value for name, value in node.items() if name != TARGET}
    if isinstance(node, list) and any(isinstance(item, Mapping) for item in node):
        return {str(position): item for position, item in enumerate(node)}
    return None


def _choice(node: object, key: Key) -> tuple[Key, Any] | None:
    """The one setting that stands for a node, with its value, if there is one."""
    if isinstance(node, Mapping) and key == _RECIPE and "name" in node:
        return (*key, "name"), node["name"]
    if isinstance(node, Mapping) and TARGET in node:
        target = str(node[TARGET]).removeprefix("tiedstate.")
        return key, NAMES.get(target, target).rpartition(".")[2]
    return (key, node) if _children(node) is None else None


def _flattened(node: object, key: Key) -> Iterator[tuple[Key, Any]]:
    if choice := _choice(node, key):
        yield choice
    for name, child in (_children(node) or {}).items():
        yield from _flattened(child, (*key, name))


def _differing(nodes: Sequence[object], key: Key) -> Iterator[Key]:
    """`nodes` holds each run's value at `key`, or None."""
    choices = [_choice(node, key) for node in nodes]
    groups = defaultdict(list)
    for node, choice in zip(nodes, choices, strict=True):
        groups[canonical(choice[1]) if choice else None].append(node)
    if len(groups) > 1:
        named = [choice[0] for choice in choices if choice and choice[1] is not None]
        yield from named
        if not named:  # a plain group that some runs lack: only its settings can show that
            groups = defaultdict(list, {None: list(nodes)})
    for group in groups.values():
        children = [_children(node) or {} for node in group]
        for name in dict.fromkeys(name for child in children for name in child):
            yield from _differing([child.get(name) for child in children], (*key, name))

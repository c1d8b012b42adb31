"""Which settings tell a set of runs apart."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tiedstate.report.runs import RunRecord

Key = tuple[str, ...]

_TARGET = "_target_"
_RECIPE: Key = ("recipe",)
_WITHOUT_EFFECT = ("out", "cache", "threads", "hydra")


def flat_settings(run: RunRecord) -> dict[str, Any]:
    """Every setting by its dotted name, as an override spells it. A `_target_` stands as its class name."""
    return {".".join(key): value for key, value in _flattened(_tree(run), ())}


def differing_settings(runs: Sequence[RunRecord]) -> list[str]:
    """The dotted names of the settings that differ.

    Choosing a command, a recipe or a class brings settings of its own. Those are compared only between runs
    that made the same choice, since the choice already says the rest.
    """
    by_command = defaultdict(list)
    for run in runs:
        if run.config and run.status == "done":
            by_command[str(run.metrics.get("command"))].append(_tree(run))
    for run in runs:
        if run.config and run.status != "done":  # its command is unknown, so go by its top-level keys
            tree = _tree(run)
            alike = (command for command, trees in by_command.items() if trees[0].keys() == tree.keys())
            by_command[next(alike, "")].append(tree)
    keys = [key for trees in by_command.values() for key in _differing_in_command(trees)]
    return list(dict.fromkeys(".".join(key) for key in keys))


def _differing_in_command(trees: Sequence[Mapping[str, Any]]) -> list[Key]:
    """A recipe also adds groups outside `recipe`. That another recipe lacks them is no difference."""
    settings = [dict(_flattened(tree, ())) for tree in trees]
    by_recipe = defaultdict(list)
    for tree, values in zip(trees, settings, strict=True):
        by_recipe[_spelling(values.get((*_RECIPE, "name")))].append(tree)
    within_a_recipe = {key for group in by_recipe.values() for key in _differing(group, ())}
    return [
        key
        for key in _differing(trees, ())
        if key in within_a_recipe or all(key in values for values in settings)
    ]


def _tree(run: RunRecord) -> dict[str, Any]:
    return {name: value for name, value in run.config.items() if name not in _WITHOUT_EFFECT}


def _children(node: object) -> Mapping[str, Any] | None:
    """None for a single setting, which a list of plain values is too."""
    if isinstance(node, Mapping):
        return {name: value for name, value in node.items() if name != _TARGET}
    if isinstance(node, list) and any(isinstance(item, Mapping) for item in node):
        return {str(position): item for position, item in enumerate(node)}
    return None


def _choice(node: object, key: Key) -> tuple[Key, Any] | None:
    """The one setting that stands for a node, with its value, if there is one."""
    if isinstance(node, Mapping) and key == _RECIPE and "name" in node:
        return (*key, "name"), node["name"]
    if isinstance(node, Mapping) and _TARGET in node:
        return key, str(node[_TARGET]).rpartition(".")[2]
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
        groups[_spelling(choice[1]) if choice else None].append(node)
    if len(groups) > 1:
        named = [choice[0] for choice in choices if choice and choice[1] is not None]
        yield from named
        if not named:  # a plain group that some runs lack: only its settings can show that
            groups = defaultdict(list, {None: list(nodes)})
    for group in groups.values():
        children = [_children(node) or {} for node in group]
        for name in dict.fromkeys(name for child in children for name in child):
            yield from _differing([child.get(name) for child in children], (*key, name))


def _spelling(value: object) -> str:
    if isinstance(value, float) and value.is_integer():  # beam=12 and beam=12.0 are one setting
        value = int(value)
    return json.dumps(value)

"""Finding the keys that a user gave and the job does not use. A sweep over one gives identical rows."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping

from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.errors import InputError
from tiedstate.cli.commands import CONFIG_FOLDER
from tiedstate.cli.overrides import flattened, nearest_keys
from tiedstate.cli.sources import compose
from tiedstate.cli.stored import Config

# These only feed the stages by interpolation.
_DEFINITIONS = ("tying", "gaussians", "smoothing", "weights", "mdl_weight")
_NAMED = 4
_ABSENT = object()


def keys_set_in_files(command: str, config: DictConfig) -> list[str]:
    """Those that differ from our own configs of the command and the recipe."""
    name = OmegaConf.select(config, "recipe.name")
    recipe = [f"recipe={name}"] if (CONFIG_FOLDER / "recipe" / f"{name}.yaml").is_file() else []
    ours, theirs = (dict(flattened(_plain(one))) for one in (compose(command, recipe), config))
    return [key for key, value in theirs.items() if ours.get(key, _ABSENT) != value]


def unreferenced(
    keys: Iterable[str],
    config: DictConfig,
    fields: Collection[str],
    in_effect: Callable[[DictConfig], Config],
) -> dict[str, str]:
    """Of keys outside the job's `fields`, those whose value reaches no field, each with the reason.

    A key is tried with another value, which holds for every way of interpolating it.
    """
    unused, before = {}, in_effect(config)
    for key in keys:
        top, *rest = key.split(".")
        if top in fields or OmegaConf.select(config, key, default=_ABSENT) is _ABSENT:
            continue
        changed = copy.deepcopy(config)
        try:
            with open_dict(changed):
                OmegaConf.update(changed, key, "another value", merge=False)
            if in_effect(changed) != before:
                continue
        except (OmegaConfBaseException, InputError):
            continue
        if top == "stage" and rest:
            unused[key] = f"{rest[0]} is not in recipe.stages"
        elif "stage" in config and top in _DEFINITIONS:
            unused[key] = "no stage in recipe.stages refers to it"
        else:
            near = nearest_keys(key, _plain(config))
            hint = f" (did you mean {' or '.join(near)}?)" if near else ""
            unused[key] = f"it is not a setting, and no setting refers to it{hint}"
    return unused


def warnings_for(keys: Iterable[str], reasons: Mapping[str, str]) -> tuple[str, ...]:
    """One sentence for each reason. A reason for a group of keys holds for every key in it."""
    by_reason: defaultdict[str, list[str]] = defaultdict(list)
    for key in dict.fromkeys(keys):
        reason = next((why for group, why in reasons.items() if _is_within(key, group)), None)
        if reason and not any(_is_within(key, group) for group in by_reason[reason]):
            by_reason[reason].append(key)
    return tuple(
        f"{', '.join(named[:_NAMED])}{', and others' * (len(named) > _NAMED)} "
        f"{'has' if len(named) == 1 else 'have'} no effect: {reason}."
        for reason, named in by_reason.items()
    )


def _is_within(key: str, group: str) -> bool:
    return f"{key}.".startswith(f"{group}.")


def _plain(config: DictConfig) -> Config:
    return dict(OmegaConf.to_container(config))  # type: ignore[arg-type]

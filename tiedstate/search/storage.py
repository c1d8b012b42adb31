"""The decoder's settings as a run stores them. Reading them imports nothing that they name."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from tiedstate.base.errors import InputError
from tiedstate.base.plugins import TARGET, described, name_of
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.settings import SearchSettings, Select
from tiedstate.search.shortlists import Shortlists

_OURS = {name_of(rule): rule for rule in (Shortlists,)}


@dataclass(frozen=True)
class StoredSelection:
    """Stands for a user's rule, whose code is run only if the user names it again."""

    config: Mapping[str, Any]

    def selector(self, mixtures: Mixtures) -> Select:
        raise InputError(
            f"This run selects Gaussians with {self.config[TARGET]}, and a run never imports code. Name the "
            "rule again, with --config-dir DIR search/selection=NAME or with_search(selection=...), "
            "or decode with search/selection=none."
        )


def stored_settings(search: SearchSettings) -> dict[str, object]:
    """JSON has no infinity, and the largest float32 prunes as little."""
    rule = search.selection
    values = {field.name: getattr(search, field.name) for field in dataclasses.fields(search)}
    if isinstance(rule, StoredSelection):
        values["selection"] = dict(rule.config)
    elif rule is not None:
        values["selection"] = described(rule) if dataclasses.is_dataclass(rule) else {TARGET: name_of(rule)}
    return dict(_finite(values))


def settings_from(stored: Mapping[str, Any]) -> SearchSettings:
    values = {"adaptation_rounds": 0, **stored}  # the first format had only fMLLR on the best paths
    if config := values.get("selection"):
        ours, settings = _OURS.get(config[TARGET]), {key: config[key] for key in config if key != TARGET}
        values["selection"] = ours(**settings) if ours else StoredSelection(config)
    return SearchSettings(**values)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    widest = torch.finfo(torch.float32).max
    return max(min(value, widest), -widest) if isinstance(value, float) else value

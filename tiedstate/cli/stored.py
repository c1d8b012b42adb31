"""A run's config.yaml, from which the run can be repeated with changes."""

import re
from collections.abc import Mapping
from typing import Any

import yaml

from tiedstate.cli.overrides import escaped

Config = dict[str, Any]

# References that mean the same in the stored file. The time, the environment and unlisted stages may not.
_LASTING = re.compile(r"\$\{(oc\.select:)?(?!stage\.|hydra\.)[\w.]+(,[\w.]*)?\}")
_ALWAYS_STORED = {"out", "device", "threads", "seed", "cache"}
_REFERENCES = {"gaussians": "gaussians", "method": "tying", "smoothing": "smoothing", "weights": "weights"}


def stored_config(unresolved: Config, resolved: Config) -> str:
    """One setting that refers to another still does, so that overriding the other changes both."""
    values = {**_merged(unresolved, resolved), "overwrite": False}  # asked for once, it does not last
    return yaml.dump(values, Dumper=_Dumper, allow_unicode=True, sort_keys=False)


def _merged(unresolved: Any, resolved: Any) -> Any:
    if isinstance(unresolved, str) and "${" in unresolved and "${" not in _LASTING.sub("", unresolved):
        return unresolved
    if isinstance(resolved, dict):
        given = unresolved if isinstance(unresolved, dict) else {}
        return {key: _merged(given.get(key), value) for key, value in resolved.items()}
    if isinstance(resolved, list):
        return [_merged(None, item) for item in resolved]
    return escaped(resolved) if isinstance(resolved, str) else resolved


class _Dumper(yaml.SafeDumper):
    """OmegaConf reads a bare 1e3 as a number, where PyYAML sees text that needs no quotes."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[0-9][0-9_.]*[eE][-+]?[0-9]+$"), list("-+0123456789")
)


def is_stored(config: object) -> bool:
    return isinstance(config, Mapping) and "defaults" not in config and config.keys() >= _ALWAYS_STORED


def for_rerun(config: Config) -> Config:
    """A stored config with Hydra's settings, and with the keys that every command has gained since."""
    if "overwrite" not in config and isinstance(config.get("stage"), dict):
        _mend_references(config)
    return {"defaults": ["/common", "_self_"], **config}


def _mend_references(config: Config) -> None:
    """The first release guessed references from equal values. It lost some, and made some up."""
    for stage in config["stage"].values():
        for key, value in stage.items():
            if key == "gaussians" and value is None and config.get("gaussians", 0) is None:
                stage[key] = "${gaussians}"
            for name in (*_REFERENCES.values(), "mdl_weight"):
                if value == f"${{{name}}}" and _REFERENCES.get(key) != name and name in config:
                    stage[key] = config[name]
    stop = config.get("tying", {}).get("stop", {})
    if str(stop.get("_target_")).endswith(".MDL") and stop.get("weight") == config.get("mdl_weight", 1.0):
        stop["weight"] = "${oc.select:mdl_weight,1.0}"

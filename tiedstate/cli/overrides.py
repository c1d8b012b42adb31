"""Making what a user types fit Hydra's grammar, and what Hydra says fit a user."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from tiedstate.cli.old_keys import current_override

_TEXT_KEYS = frozenset(
    {
        *("data.train", "data.dev", "data.test", "data.lexicon", "data.lm"),
        *("model", "models", "runs", "out", "cache", "mirror", "triphone", "tree"),
        *("tying.questions", "lattices.rescore_lm", "lattices.rescore_model"),
    }
)
_NEVER_SWEPT = frozenset({"out", "cache"})


def quoted(text: str) -> str:
    escaped = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)  # or OmegaConf would interpolate it
    return QuotedString(escaped, Quote.single).with_quotes()


def protected(argument: str, sweeping: bool) -> str:
    """Quote the value of a path, which Hydra refuses bare if it has accents, commas, brackets or `=`.

    In a sweep commas divide the values, unless the whole is the name of something that exists.
    """
    key, equals, value = argument.partition("=")
    already_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    if not equals or key.lstrip("+") not in _TEXT_KEYS or already_quoted:
        return argument if argument.startswith("-") else current_override(argument)
    whole = not sweeping or key in _NEVER_SWEPT or os.path.lexists(Path(value).expanduser())
    values = [value] if whole else value.split(",")
    return f"{key}={','.join(each if each == 'null' else quoted(each) for each in values)}"


def dotted_keys(config: Mapping[Any, Any], prefix: str = "") -> Iterator[str]:
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from dotted_keys(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}"


def nearest_keys(key: str, config: Mapping[Any, Any]) -> list[str]:
    keys = list(dotted_keys(config))
    same_ending = [each for each in keys if each.rpartition(".")[2] == key.rpartition(".")[2]]
    return list(dict.fromkeys([*difflib.get_close_matches(key, keys, n=2, cutoff=0.75), *same_ending]))[:3]

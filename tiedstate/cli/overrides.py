"""Making what a user types fit Hydra's grammar, and what Hydra says fit a user."""

import difflib
import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString

from tiedstate.base.compatibility import current_key
from tiedstate.cli.old_keys import current_override

_TEXT_KEYS = frozenset(
    {
        *("data.train", "data.dev", "data.test", "data.lexicon", "data.lm", "data_root", "data.alignments"),
        *("model", "init", "baseline", "runs", "out", "cache", "tensorboard", "mirror", "triphone", "tree"),
        *("tying.questions", "lattices.rescore_lm", "lattices.rescore_model"),
    }
)
_LIST_KEYS = frozenset({"data.train", "data.dev", "data.test", "runs"})
_NEVER_SWEPT = frozenset({"out", "cache", "tensorboard"})
_COMMA = re.compile(r",(?![^${}]*\})")  # but none inside an interpolation
_LISTS = re.compile(r"\[.*\]")
_PLAIN_REFERENCE = re.compile(r"\$\{([\w.]+)\}")
_INTERPOLATION = re.compile(r"\$\{[\w.]+(:[^${}\\]*)?\}")


def escaped(text: str) -> str:
    """Text that OmegaConf will not interpolate."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def quoted(text: str) -> str:
    return QuotedString(escaped(text), Quote.single).with_quotes()


def protected(argument: str, sweeping: bool) -> str:
    """An override with today's keys, and a path quoted: Hydra refuses accents, commas, brackets and `=`.

    In a sweep commas divide the values, unless the whole is the name of something that exists.
    """
    key, equals, value = argument.partition("=")
    already_quoted = (len(value) > 1 and value[0] + value[-1] in ("''", '""')) or value.startswith(
        ("['", '["')
    )
    if not equals or key.lstrip("+") not in _TEXT_KEYS or already_quoted:
        return current_override(argument)
    if sweeping and re.fullmatch(r"choice\(.*\)", value) and not _exists(value):
        return argument
    if key.lstrip("+") in _LIST_KEYS and _LISTS.fullmatch(value) and not (_exists(value) or glob.glob(value)):  # noqa: PTH207
        lists = (_COMMA.split(listed) for listed in value[1:-1].split("],["))
        texts = (",".join(_path(key.lstrip("+"), path.strip()) for path in paths if path) for paths in lists)
        return f"{key}={','.join(f'[{text}]' for text in texts)}"
    whole = not sweeping or key in _NEVER_SWEPT or _exists(value)
    paths = [value] if whole else _COMMA.split(value)
    return f"{key}={','.join(path if path == 'null' else _path(key.lstrip('+'), path) for path in paths)}"


def _exists(path: str) -> bool:
    return os.path.lexists(os.path.expanduser(path))  # noqa: PTH111, as Path's raises for an unknown user


def _path(key: str, text: str) -> str:
    """`${...}` is interpolated, unless the path exists as typed or there is no such key."""
    if "\\" in text or "${" in _INTERPOLATION.sub("", text) or _exists(text):
        return quoted(text)

    def if_known(reference: re.Match[str]) -> str:
        name, literal = current_key(reference[1]), escaped(reference[0])
        return literal if name == key else f'${{oc.select:{name},"{literal}"}}'

    return QuotedString(_PLAIN_REFERENCE.sub(if_known, text), Quote.single).with_quotes()


def list_override(key: str, paths: Iterable[str]) -> str:
    return f"{key}=[{','.join(map(quoted, paths))}]"


def flattened(config: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted key."""
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def dotted_keys(config: Mapping[Any, Any], prefix: str = "") -> Iterator[str]:
    return (key for key, _ in flattened(config, prefix))


def nearest_keys(key: str, config: Mapping[Any, Any]) -> list[str]:
    keys = [known for known in dotted_keys(config) if known != key]
    same_ending = [known for known in keys if known.rpartition(".")[2] == key.rpartition(".")[2]]
    return list(dict.fromkeys([*difflib.get_close_matches(key, keys, n=2, cutoff=0.75), *same_ending]))[:3]


def key_of(override: str) -> str:
    """The config key that an override sets. A group's is its package."""
    return override.partition("=")[0].lstrip("+~").rpartition("@")[2].replace("/", ".")

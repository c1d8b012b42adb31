"""Config keys of earlier releases are renamed before Hydra merges anything, so its precedence holds."""

import re
from typing import Any

from tiedstate.base.compatibility import current_key
from tiedstate.base.errors import InputError

_REFERENCE = re.compile(r"(?<!\\)(\$\{\s*(?:oc\.select:\s*)?)(\.*)([\w.]+)(?=\s*[,}])")
# Within an override's value: quoted text, an interpolation, a dictionary's key, or a brace.
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|\$\{[^{}]*\}|(?P<key>[\w.]+)(?=\s*:)|[{}]""")


def current_override(override: str) -> str:
    key, equals, value = override.partition("=")
    path = [key.lstrip("+~")]

    def rename(token: re.Match[str]) -> str:
        if token[0] == "{":
            path.append("")
        elif token[0] == "}" and len(path) > 1:
            path.pop()
        elif token["key"] and len(path) > 1:
            path[-1] = token["key"]
            return _current_name(".".join(path[:-1]), token["key"])
        return token[0]

    return _current_name("", key) + equals + _current_references(_TOKEN.sub(rename, value), path[0])


def current_config(node: Any, key: str) -> Any:
    """The plain values of a file that Hydra puts at `key`."""
    if isinstance(node, str):
        return _current_references(node, key)
    if isinstance(node, list):
        return [current_config(item, f"{key}.{index}") for index, item in enumerate(node)]
    if not isinstance(node, dict):
        return node
    renamed: dict[Any, Any] = {}
    for name, value in node.items():
        new = _current_name(key, name) if isinstance(name, str) else name
        value = current_config(value, f"{key}.{name}")
        if renamed.setdefault(new, value) is not value and renamed[new] != value:
            raise InputError(f"{new} is given twice, once under its former name. Keep one of the two.")
    return renamed


def _current_name(parent: str, name: str) -> str:
    """`name` may be dotted, and may begin with an override's + or ~."""
    bare = name.lstrip("+~")
    return name.removesuffix(bare) + current_key(f"{parent}.{bare}")[len(parent) + 1 :]


def _current_references(text: str, key: str) -> str:
    def rename(reference: re.Match[str]) -> str:
        opening, dots, name = reference.groups()
        parent = ".".join(key.split(".")[: -len(dots)]) if dots else ""
        return opening + dots + _current_name(parent, name)

    return _REFERENCE.sub(rename, text)

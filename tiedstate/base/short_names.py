"""Short names for paths, which tell them apart and can name a folder."""

import re
from collections import Counter
from collections.abc import Sequence

_SUFFIX = re.compile(r"(?<=.)(\.[A-Za-z][A-Za-z0-9]*){1,2}$")


def short_names(paths: Sequence[str]) -> dict[str, str]:
    """Each path's last part without its suffix, with as much more as it takes to tell it from the others."""
    options = {path: _from_shortest(path) for path in paths}
    names = {}
    for number, (path, own) in enumerate(options.items(), start=1):
        others = {name.casefold() for other, theirs in options.items() if other != path for name in theirs}
        names[path] = next((name for name in own if name.casefold() not in others), f"{own[0]}-{number}")
    repeats = Counter(names.values())
    return {
        path: name + f"-{n}" * (repeats[name] > 1) for n, (path, name) in enumerate(names.items(), start=1)
    }


def _from_shortest(path: str) -> list[str]:
    *folders, last = [part for part in re.split(r"[/\\]", path) if part.strip(".")] or ["root"]
    if re.search(r"[*?\[]", last) and folders:  # a pattern says little by itself
        last = f"{folders.pop()}-{last}"
    forms = [[*folders[len(folders) - depth :], _SUFFIX.sub("", last)] for depth in range(len(folders) + 1)]
    return [
        re.sub(r"[^\w.+-]+", "_", "-".join(parts)).strip("._-")[-80:] or "root" for parts in (*forms, [last])
    ]

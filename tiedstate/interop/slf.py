"""Lattices in HTK's Standard Lattice Format."""

import graphlib
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.jit import Array
from tiedstate.base.text import read_lines
from tiedstate.lattice.arcs import ARC, NO_WORD
from tiedstate.lattice.lattice import Lattice

_NULL = "!NULL"
_NOT_WORDS = {_NULL, "!ENTER", "!EXIT", "!SENT_START", "!SENT_END", "<s>", "</s>", "<sil>"}
_PARTIAL = "# no path ends a sentence"
_FIELD = re.compile(r"""(\w+)=("(?:\\.|[^"\\])*"(?!\S)|(?:\\.|[^\s\\])*)""")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)
_SHORT_NAMES = {"NODES": "N", "LINKS": "L", "time": "t", "WORD": "W", "START": "S", "END": "E"}
_SHORT_NAMES |= {"acoustic": "a", "language": "l"}


def write_slf(
    lattice: Lattice, path: str | Path, *, utterance: str = "", frame_seconds: float = 0.01
) -> None:
    """Write words on links, with natural logs: a (acoustic), l (language) and r (pronunciation and pause)."""
    path = Path(path)
    weight, words = lattice.language_weight, [*map(_escape, lattice.words), _NULL]
    lines = ["VERSION=1.0", f"UTTERANCE={_escape(utterance or path.stem)}"]
    lines += [f"lmscale={weight} prscale={weight} wdpenalty={0 - lattice.word_penalty}"]
    lines += [] if lattice.complete else [_PARTIAL]
    frames, arcs = _with_one_word_a_node(lattice)
    lines += [f"N={len(frames)} L={len(arcs)}"]
    lines += [f"I={node} t={round(frame * frame_seconds, 6)}" for node, frame in enumerate(frames.tolist())]
    links = arcs[["source", "target", "word", "acoustic", "language", "pronunciation"]].tolist()
    lines += [
        f"J={number} S={source} E={target} W={words[word]} a={acoustic:.4f} l={language:.5f} r={spoken:.5f}"
        for number, (source, target, word, acoustic, language, spoken) in enumerate(links)
    ]
    write_text(path, "\n".join(lines) + "\n")


def _with_one_word_a_node(lattice: Lattice) -> tuple[Array, Array]:
    """HTK keeps a link's word on its end node. So where several words end, each gets a node of its own.

    Returns:
        The nodes' frames and the arcs. An empty arc leads from each new node to the one that it came from.
    """
    arcs = lattice.arcs.copy()
    endings, ending_of_arc = np.unique(
        np.stack([arcs["target"], arcs["word"]], 1), axis=0, return_inverse=True
    )
    nodes, words = endings.T
    is_moved = (np.bincount(nodes)[nodes] > 1) & (words != NO_WORD)
    moved = nodes[is_moved]
    # Each new node is numbered just before its old one, so that the numbers stay in topological order.
    old = np.arange(len(lattice.frames))
    renumbered = old + np.searchsorted(moved, old, side="right")
    targets = renumbered[nodes]
    targets[is_moved] = moved + np.arange(len(moved))
    arcs["source"], arcs["target"] = renumbered[arcs["source"]], targets[ending_of_arc.ravel()]
    joins = np.zeros(len(moved), ARC)
    joins["source"], joins["target"], joins["word"] = targets[is_moved], renumbered[moved], NO_WORD
    arcs = np.concatenate([arcs, joins])
    frames = lattice.frames[np.sort(np.concatenate([old, moved]))]
    return frames, arcs[np.argsort(arcs["target"], kind="stable")]


def _without_joins(arcs: Array, frames: Array) -> Array:
    """Undoes `_with_one_word_a_node`: an arc that leads only to an empty one takes that one's target."""
    sources, targets = arcs["source"], arcs["target"]
    is_join = (arcs["word"] == NO_WORD) & (frames[sources] == frames[targets]) & (sources > 0)
    is_join &= (arcs["acoustic"] == 0) & (arcs["language"] == 0) & (arcs["pronunciation"] == 0)
    is_join &= np.bincount(sources)[sources] == 1
    is_join &= ~np.isin(targets, sources[is_join])
    successors = np.arange(len(frames))
    successors[sources[is_join]] = targets[is_join]
    kept: Array = arcs[~is_join]
    kept["target"] = successors[kept["target"]]
    return kept


class _Line(NamedTuple):
    fields: dict[str, str]
    path: Path
    line: int | None

    def number(self, name: str, default: float | None = None) -> float:
        try:
            value = float(self.fields[name] if default is None else self.fields.get(name, default))
        except (KeyError, ValueError):
            value = math.nan
        if not abs(value) < 1e15:
            raise InputError(f'"{name}" needs a number here, as in "{name}=1".', self.path, self.line)
        return value


def read_slf(path: str | Path, *, frame_seconds: float = 0.01) -> Lattice:
    """Read a lattice with its words on links or on nodes, plain or gzip."""
    path = Path(path)
    header, nodes, links, complete = _Line({}, path, None), {}, [], True
    is_sphinx = False
    for number, text in read_lines(path):
        if text.startswith("#"):
            complete &= text != _PARTIAL
            is_sphinx |= "pocketsphinx" in text.lower()
            continue
        line = _Line(
            {_SHORT_NAMES.get(name, name): value for name, value in _FIELD.findall(text)}, path, number
        )
        if not line.fields:
            raise InputError(
                'this is not a line of a lattice, which has fields such as "I=0 t=0.00".', path, number
            )
        if "J" in line.fields:
            links.append(line)
        elif "I" in line.fields:
            nodes[line.number("I")] = line
        else:
            header.fields.update(line.fields)
    if not links or (len(nodes), len(links)) != (header.number("N"), header.number("L")):
        raise InputError(
            f'this lattice has {len(nodes)} nodes and {len(links)} links, unlike its "N=" and "L=". '
            "It may be cut short: copy it again.",
            path,
        )
    start = nodes.get(header.number("start", -1))
    if is_sphinx or (
        start and start.fields.get("W") == "!SENT_START" and all("p" in link.fields for link in links)
    ):
        _put_words_on_leaving_links(header, nodes, links, frame_seconds)
    try:
        lattice = _assemble(header, nodes, links, frame_seconds, complete=complete)
    except graphlib.CycleError:
        raise InputError("this lattice has a cycle. Every link must lead forward in time.", path) from None
    return lattice.sorted().pruned(math.inf)


def _put_words_on_leaving_links(
    header: _Line, nodes: dict[float, _Line], links: list[_Line], hop: float
) -> None:
    """A node of PocketSphinx's has the time at which its word starts, where one of HTK's has its end."""
    if (last := nodes.get(header.number("end", -1))) and last.fields.get("W", _NULL) not in _NOT_WORDS:
        added = max(nodes) + 1  # the file does not say when this word ends
        nodes[added] = last._replace(fields={"t": str(last.number("t", 0.0) + hop)})
        links.append(last._replace(fields={"S": header.fields["end"], "E": str(added)}))
        header.fields["end"] = str(added)
    for link in links:
        if source := nodes.get(link.number("S")):
            link.fields.setdefault("W", source.fields.get("W", _NULL))


def _assemble(
    header: _Line, nodes: dict[float, _Line], links: list[_Line], frame_seconds: float, *, complete: bool
) -> Lattice:
    order = _topological_order(header, nodes, links)
    base, weight = header.number("base", math.e), header.number("lmscale", 1.0)
    if base <= 1 or weight <= 0:
        raise InputError('scores must be logs, with "base" above 1 and "lmscale" above 0.', header.path)
    words: dict[str, int] = {}
    arcs = np.zeros(len(links), ARC)
    scales = {"a": header.number("acscale", 1.0), "l": 1.0, "r": header.number("prscale", 1.0) / weight}
    for field, name in (("acoustic", "a"), ("language", "l"), ("pronunciation", "r")):
        arcs[field] = [link.number(name, 0.0) * scales[name] * math.log(base) for link in links]
    for arc, link in zip(arcs, links, strict=True):
        arc["source"], arc["target"] = (order.get(link.number(end), -1) for end in "SE")
        word = link.fields.get("W") or nodes[link.number("E")].fields.get("W", _NULL)
        arc["word"] = NO_WORD if word in _NOT_WORDS else words.setdefault(_unescape(word), len(words))
    frames = np.array([round(nodes[node].number("t", 0.0) / frame_seconds) for node in order])
    arcs = _without_joins(arcs[(arcs["source"] >= 0) & (arcs["target"] >= 0)], frames)
    return Lattice(
        tuple(words), frames, arcs, weight, 0 - header.number("wdpenalty", 0.0) * math.log(base), complete
    )


def _topological_order(header: _Line, nodes: dict[float, _Line], links: list[_Line]) -> dict[float, int]:
    """New numbers for the nodes from the start to the end."""
    sources: dict[float, list[float]] = {node: [] for node in nodes}
    for link in links:
        if link.number("S") not in nodes or link.number("E") not in nodes:
            raise InputError('this link names a node that no "I=" line defines.', link.path, link.line)
        sources[link.number("E")].append(link.number("S"))
    left = {link.number("S") for link in links}
    starts = (
        [header.number("start")] if "start" in header.fields else [node for node in left if not sources[node]]
    )
    ends = (
        [header.number("end")]
        if "end" in header.fields
        else [node for node in nodes.keys() - left if sources[node]]
    )
    ordered = list(graphlib.TopologicalSorter(sources).static_order())
    reached = set(starts)
    for node in ordered:
        if not reached.isdisjoint(sources[node]):
            reached.add(node)
    if len(starts) != 1 or len(ends) != 1 or starts == ends or ends[0] not in reached:
        raise InputError(
            "a lattice needs one start node, one end node, and a path between them.", header.path
        )
    between = [node for node in ordered[: ordered.index(ends[0]) + 1] if node in reached]
    return {node: number for number, node in enumerate(between)}


def _escape(text: str) -> str:
    def octal(match: re.Match[str]) -> str:
        return "".join(f"\\{byte:03o}" for byte in match[0].encode())

    escaped = re.sub(r"\s", octal, re.sub(r"""\\|^["']""", r"\\\g<0>", text))
    return f"\\{escaped}" if text in _NOT_WORDS else escaped


def _unescape(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1]
    plain = _ESCAPE.sub(
        lambda match: bytes([int(match[1], 8)]) if len(match[1]) > 1 else match[1], text.encode()
    )
    return plain.decode(errors="replace")

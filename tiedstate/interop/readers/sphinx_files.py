"""Sphinx's model definition, arrays and quantised weights."""

import math
import struct
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, kernel
from tiedstate.interop.readers.files import UnsupportedError, as_text, require

_POSITIONS = "ibes"  # in the order of `Position`
_NODE_BYTES = 8


class Definition(NamedTuple):
    """The context-independent phones come first, and then the triphones.

    Attributes:
        fillers: whether each of `names` is silence or a noise.
        contexts: the phone, the left, the right and the position, (triphones, 4).
        senones: (phones and triphones, states)
        matrices: the number of each one's transition matrix.
    """

    names: list[str]
    fillers: list[bool]
    contexts: Array
    senones: Array
    matrices: Array


def read_definition(content: bytes) -> Definition:
    if content[:4] in (b"BMDF", b"FDMB"):
        return _binary_definition(content, "<" if content[:4] == b"BMDF" else ">")
    rows = [line.split() for line in as_text(content).split("\n") if line.strip() and line[0] != "#"]
    counts = {name: int(count) for count, name in rows[1:7]}
    phones, rows = counts["n_base"], rows[7:]
    require(len(rows) == phones + counts["n_tri"], "it lacks some of its phones")
    if len(set(map(len, rows))) > 1 and all(row[-1] == "N" for row in rows):
        raise UnsupportedError("phones of several lengths")
    numbers = {row[0]: number for number, row in enumerate(rows[:phones])}
    contexts = [[*(numbers[name] for name in row[:3]), _POSITIONS.index(row[3])] for row in rows[phones:]]
    table = np.array([row[5:-1] for row in rows], np.int64)
    fillers = [row[4] == "filler" for row in rows[:phones]]
    return Definition(
        list(numbers), fillers, np.array(contexts, int).reshape(-1, 4), table[:, 1:], table[:, 0]
    )


def _binary_definition(content: bytes, order: str) -> Definition:
    place = 12 + struct.unpack_from(f"{order}I", content, 8)[0]
    phones, count, states, _, _, _, sequences, _, nodes, _ = struct.unpack_from(f"{order}10I", content, place)
    if not states:
        raise UnsupportedError("phones of several lengths")
    names = content[place + 40 :].split(b"\0", phones)[:-1]
    place += 40 + (sum(map(len, names)) + phones + 3) // 4 * 4 + nodes * _NODE_BYTES
    kind = np.dtype([("sequence", f"{order}u4"), ("matrix", f"{order}u4"), ("info", "u1", 4)])
    entries = np.frombuffer(content, kind, count, place)
    table = np.frombuffer(content, f"{order}u2", sequences * states, place + entries.nbytes + 4)
    return Definition(
        [name.decode() for name in names],
        [bool(flag) for flag in entries["info"][:phones, 0]],
        entries["info"][phones:, [1, 2, 3, 0]].astype(int),
        table.reshape(-1, states)[entries["sequence"]].astype(np.int64),
        entries["matrix"].astype(np.int64),
    )


def read_array(content: bytes, sizes: int = 3, has_widths: bool = False) -> tuple[list[int], Array]:
    """The sizes, then each stream's width if the file has those, and the flat values as float32."""
    header, _, body = content.partition(b"endhdr\n")
    require(
        header.startswith(b"s3") and body[:4] in (b"\x44\x33\x22\x11", b"\x11\x22\x33\x44"),
        "it has no header",
    )
    words = np.frombuffer(body, "<u4" if body[0] == 0x44 else ">u4", len(body) // 4)[1:].astype(np.uint32)
    count = sizes + (int(words[1]) if has_widths else 0)
    stop = count + 1 + int(words[count])
    require(stop <= len(words), "it ends too soon")
    require(b"chksum0" not in header or _checksum(words[:stop]) == words[stop], "its checksum is wrong")
    return words[:count].tolist(), words[count + 1 : stop].view(np.float32)


@kernel
def _checksum(words: Array) -> int:
    total = np.int64(0)
    for word in words:
        total = ((total << 20 | total >> 12) + np.int64(word)) & 0xFFFFFFFF
    return int(total)


def read_sendump(content: bytes, senones: int, streams: int, size: int) -> Array:
    """The weights, (senones, streams, size). Each is a logarithm in a byte, or half a byte that names one."""
    order, place, fields = "<" if content[0] else ">", 0, {}
    while length := struct.unpack_from(f"{order}I", content, place)[0]:
        name, _, value = content[place + 4 : place + 3 + length].partition(b" ")
        fields[name], place = value, place + 4 + length
    place, centres = place + 4, np.arange(256)
    if int(fields.get(b"cluster_count", 0)):
        centres, place = np.frombuffer(content, np.uint8, 16, place).astype(int), place + 16
    else:
        require(struct.unpack_from(f"{order}II", content, place) == (size, senones), "it is another model's")
        place += 8
    is_halved = int(fields.get(b"cluster_bits", 8)) == 4
    width = (senones + 1) // 2 if is_halved else senones
    codes = np.frombuffer(content, np.uint8, streams * size * width, place).reshape(streams, size, width)
    if is_halved:
        codes = np.stack([codes & 15, codes >> 4], axis=-1).reshape(streams, size, -1)[..., :senones]
    step = math.log(float(fields.get(b"logbase", 1.0001))) * 2.0 ** int(fields.get(b"mixw_shift", 10))
    weights: Array = np.exp(-step * centres).astype(np.float32)[codes.transpose(2, 0, 1)]
    return weights

"""HTK's model files, with the tied list or the trees that give every triphone its states."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import torch
from scipy import sparse

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.interop.htk.names import Names
from tiedstate.interop.readers.assembly import ForeignModel, ImportOptions, PhoneHmm, assembled, our_phones
from tiedstate.interop.readers.files import (
    MAX_BYTES,
    ModelFiles,
    UnsupportedError,
    as_text,
    blamed_on,
    require,
)
from tiedstate.interop.readers.htk_contexts import Trees, parts, tied_list
from tiedstate.interop.readers.htk_features import htk_features
from tiedstate.interop.readers.htk_macros import Hmm, Macros
from tiedstate.interop.readers.origin import Origin
from tiedstate.lexicon.files import our_phone
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE
from tiedstate.model.transitions import either_of
from tiedstate.model.tying import Position
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits

_MODEL_FILE = re.compile(r"(?i)((new)?macros|hmmdefs|models|mmf|.*\.mmf)(\.gz|\.txt)?")
_LIST_FILE = re.compile(r"(?i)(tied|hmm)_?list.*|.*\.(m|hmm)?list")
_TREES_FILE = re.compile(r"(?i)(.*\.)?trees")
_SHORT_PAUSE = "sp"
_MAX_NAMES = 400
_log = logging.getLogger(__name__)


def model_files(files: ModelFiles) -> list[str]:
    """Those with macros come first. A file that was named is one, whatever it is called."""
    names = [name for name in files if _MODEL_FILE.fullmatch(name)]
    if files.path.is_file() and not files.is_zip:
        with files.path.open("rb") as file:
            is_model = file.read(256).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"~")
        names = list({files.path.name, *(name for name in names if name == "macros")}) if is_model else names
    return sorted(names, key=lambda name: name.lower() != "macros")


def read_htk(files: ModelFiles, options: ImportOptions) -> ForeignModel:
    macros = Macros()
    for name in model_files(files):
        with files.reading(name) as content:
            if re.search(rb"(?m)^:[\0-\x1f]", content[:4096]):
                raise InputError(
                    "is binary. Write it as text: HHEd -H FILE -w TEXT /dev/null LIST", files.path / name
                )
            macros.read(as_text(content), name)
    physical = {name: hmm for (kind, name), hmm in macros.named.items() if kind == "~h"}
    logical, trees, origin = dict(physical), Trees(""), Origin.of(files)
    for name in filter(_LIST_FILE.fullmatch, files):
        with files.reading_text(name, MAX_BYTES) as text:
            logical |= {own: physical[target] for own, target in tied_list(text)}
    for name in filter(_TREES_FILE.fullmatch, files):
        with files.reading_text(name, MAX_BYTES) as text:
            trees = Trees(text)
    is_ours = origin and not options.stored_features
    features = (
        origin.features if origin and is_ours else htk_features(files, macros.kind, macros.widths, options)
    )
    with blamed_on(files.path):
        named = {name: state for (kind, name), state in macros.named.items() if kind == "~s"}
        units = _Units(logical, trees, named)
        phones, hmms = units.of_export(origin.phones) if origin else units.of_phones()
        streams = [_mixtures(macros, stream) for stream in range(len(macros.widths))]
        model = assembled(phones, hmms, streams, features, occupancy=origin.occupancy if origin else None)
    if units.unlisted:
        _log.warning(
            "%s has no trees, and its list lacks %.0f%% of the triphones, which HVite would refuse. Each "
            "takes the "
            "states of a listed one with the same phone on one side. To avoid that, put HHEd's trees "
            "beside it.",
            *(files.path, 100 * units.unlisted / units.contexts),
        )
    if origin:
        return ForeignModel("HTK", model, origin.search, origin.lexicon)
    lexicons = [name for name in files if re.fullmatch(r"dict(ionary)?|.*\.dict?", name) and not files.is_zip]
    return ForeignModel("HTK", model, lexicon=files.folder / lexicons[0] if len(lexicons) == 1 else None)


class _Units:
    """HTK's names without their contexts. Each has a table over `sides`, the last of which is no context."""

    def __init__(self, logical: Mapping[str, Hmm], trees: Trees, states: Mapping[str, int]) -> None:
        self._trees, self._states, self.unlisted, self.contexts = trees, states, 0, 0
        self._listed: dict[str, list[tuple[str, str, Hmm]]] = defaultdict(list)
        for name, hmm in logical.items():
            left, unit, right = parts(name)
            self._listed[unit].append((left, right, hmm))
        if len(self._listed) > _MAX_NAMES:
            raise UnsupportedError(f"{len(self._listed):,} phones", f"The limit is {_MAX_NAMES}.")
        self._sides = {name: place for place, name in enumerate([*self._listed, ""])}

    def of_phones(self) -> tuple[tuple[str, ...], list[PhoneHmm]]:
        kinds = {unit: our_phone(unit) for unit in self._listed}
        pauses = sorted((unit for unit in kinds if kinds[unit] == SILENCE), key=_SHORT_PAUSE.__eq__)
        if not pauses:
            raise UnsupportedError("no phone called sil or sp", "Rename its silence.")
        garbage = next((unit for unit in kinds if kinds[unit] == GARBAGE), pauses[0])
        speech = sorted(unit for unit in kinds if kinds[unit] not in (SILENCE, GARBAGE))
        used = {side for own in self._listed.values() for left, right, _ in own for side in (left, right)}
        fillers = [pauses[0], garbage if garbage in used else pauses[0]]
        sides = np.array([self._sides[name] for name in fillers + speech])[:, None].repeat(
            len(Position), axis=1
        )
        lefts, rights = sides.copy(), sides.copy()
        if pauses[0] not in used:  # word-internal triphones, or monophones
            lefts[:2] = rights[:2] = -1
            lefts[:, [Position.FIRST, Position.ALONE]] = rights[:, [Position.LAST, Position.ALONE]] = -1
        silence = self._alone(pauses[0])
        if len(pauses) > 1 and pauses[-1] == _SHORT_PAUSE:
            short, (first, *others) = self._alone(_SHORT_PAUSE), silence.tables
            silence = PhoneHmm(either_of(silence.matrix, short.matrix), [first, *short.tables, *others])
        hmms = [self._hmm([unit] * len(Position), lefts, rights) for unit in speech]
        return our_phones(speech), [silence, self._alone(garbage), *hmms]

    def of_export(self, phones: tuple[str, ...]) -> tuple[tuple[str, ...], list[PhoneHmm]]:
        """Our own names have the phone's place in its word, if the states depend on it."""
        names = Names.of_phones(phones, marked=len(self._listed) > len(phones))
        lefts, rights = (
            np.array(
                [
                    [
                        self._sides[names.unit(phone, beyond if own & edge else Position.INSIDE).name]
                        for own in Position
                    ]
                    for phone in range(len(phones))
                ]
            )
            for edge, beyond in ((Position.FIRST, Position.LAST), (Position.LAST, Position.FIRST))
        )
        units = (
            [names.unit(phone, position).name for position in Position] for phone in range(2, len(phones))
        )
        hmms = [self._alone(unit.name) for unit in names.fillers]
        return our_phones(phones[2:]), hmms + [self._hmm(own, lefts, rights) for own in units]

    def _alone(self, unit: str) -> PhoneHmm:
        """Whether a pause is taken is for the lexicon to say, so the way past its states is dropped."""
        if len({id(hmm) for _, _, hmm in self._listed[unit]}) > 1:
            raise UnsupportedError("silence that depends on the phones around it")
        states, matrix = self._listed[unit][0][2]
        matrix = np.vstack([np.append(matrix[0, :-1], 0) / matrix[0, :-1].sum(), matrix[1:]])
        return PhoneHmm(matrix, list(np.reshape(states, (-1, 1, 1, 1))))

    def _hmm(self, units: list[str], lefts: Array, rights: Array) -> PhoneHmm:
        """Of a phone with a unit for each position. Its neighbours' sides are (phones, positions)."""
        every = list({id(hmm): hmm for unit in set(units) for _, _, hmm in self._listed[unit]}.values())
        if len({len(hmm.states) for hmm in every}) > 1:
            raise UnsupportedError(f"triphones of {units[0]} with several lengths")
        wholes, tables = {unit: self._table(unit) for unit in set(units)}, []
        for position, unit in enumerate(units):
            wanted = np.ix_(lefts[:, position], rights[:, position])
            tables.append(wholes[unit][0][wanted])
            self.unlisted += int(wholes[unit][1][wanted].sum())
            self.contexts += len(lefts) ** 2
        by_state, rows = np.stack(tables, axis=2).transpose(3, 0, 1, 2), dict[tuple[int, int], Array]()
        if all(np.array_equal(hmm.matrix, every[0].matrix) for hmm in every):
            return PhoneHmm(every[0].matrix, by_state)
        for states, matrix in every:
            for key, row in zip(enumerate(states), matrix[1:], strict=True):
                if (rows.setdefault(key, row) != row).any() or (matrix[0] != every[0].matrix[0]).any():
                    raise UnsupportedError(
                        "triphones that share states and not transitions", "Tie those with HHEd."
                    )
        return PhoneHmm(np.mean([hmm.matrix for hmm in every], axis=0), by_state, rows)

    def _table(self, unit: str) -> tuple[Array, Array]:
        """The states between any two sides, (left, right, states), and which are guesses, (left, right)."""
        listed, size = self._listed[unit], len(self._sides)
        count = len(listed[0][2].states)
        table = np.full((size, size, count), -1)
        if unit in self._trees:
            table[:] = np.stack(
                [self._trees.states(unit, n, list(self._sides), self._states) for n in range(count)], 2
            )
        lefts, rights = np.array([(self._sides[left], self._sides[right]) for left, right, _ in listed]).T
        states = np.array([hmm.states for _, _, hmm in listed])
        # A side that none of a phone's names has makes no difference to it.
        ignores_left, ignores_right = ((side == size - 1).all() for side in (lefts, rights))
        if ignores_left and ignores_right:
            table[:] = states[0]
        elif ignores_left:
            table[:, rights] = states
        elif ignores_right:
            table[lefts] = states[:, None]
        table[lefts, rights] = states
        is_guessed = table[..., 0] < 0
        by_left, by_right = np.tile(states[0], (2, size, 1))
        by_left[lefts], by_right[rights] = states, states
        guesses = np.where(np.arange(count) < (count + 1) // 2, by_left[:, None], by_right[None])
        return np.where(is_guessed[..., None], guesses, table), is_guessed


def _mixtures(macros: Macros, stream: int) -> Mixtures:
    """States that share Gaussians, directly or through others, make one codebook."""
    rows = [{number: weight for number, weight in own[stream].items() if weight} for own in macros.states]
    states = np.arange(len(rows)).repeat(list(map(len, rows)))
    used, members = np.unique([number for row in rows for number in row], return_inverse=True)
    weights, nodes = np.array([weight for row in rows for weight in row.values()]), len(rows) + len(used)
    links = sparse.coo_array((np.ones(len(states)), (states, len(rows) + members)), (nodes, nodes))
    codebooks = sparse.csgraph.connected_components(links, directed=False)[1].astype(np.int64)
    pool = codebooks[len(rows) :].argsort(kind="stable")
    members = pool.argsort()[members]
    order = np.lexsort((members, states))
    means, variances = (
        np.stack([macros.gaussians[number][part] for number in used[pool]]) for part in (0, 1)
    )
    require(
        means.shape == variances.shape == (len(used), macros.widths[stream]), "a Gaussian has another size"
    )
    return Mixtures(
        torch.from_numpy(means).float(),
        torch.from_numpy(variances).float(),
        row_splits(torch.from_numpy(np.bincount(codebooks[len(rows) :]))),
        torch.from_numpy(codebooks[: len(rows)]),
        row_splits(torch.tensor(list(map(len, rows)))),
        torch.from_numpy(members[order]),
        torch.from_numpy(weights[order]).float(),
        torch.zeros(len(rows)),
    )

"""What the readers share: their options, and the way from a toolkit's parts to a model."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.base.settings import Settings, within
from tiedstate.corpus.audio import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from tiedstate.features.external import ExternalFeatures
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.interop.readers.files import UnsupportedError, require
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE
from tiedstate.model.acoustic import AcousticModel, transition_fields
from tiedstate.model.context_map import ContextMap, Position
from tiedstate.model.storage import is_sound
from tiedstate.model.topology import is_connected
from tiedstate.model.transitions import MAX_STATES, Transitions
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.search.settings import SearchSettings

MAX_PHONES = 800
STORED_FEATURES = "With stored_features=true it takes frames that the toolkit has computed."
_USUAL_OCCUPANCY = 100.0  # frames of a state, where the model does not tell


@dataclass(frozen=True, kw_only=True)
class ImportOptions(Settings):
    """What a model's own files may not say.

    Attributes:
        feature_config: Kaldi's mfcc.conf, or HCopy's configuration. None looks for it beside the model.
        sample_rate: of the training audio, for an HTK model.
        stored_features: the model is to take the frames that its toolkit would score, and not audio.
        normalise_on: the toolkits take the cepstral mean over "all" frames. "speech" leaves pauses out, which
            None chooses for en-us alone.
    """

    feature_config: Path | None = None
    sample_rate: Annotated[int | None, within(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)] = None
    stored_features: bool = False
    normalise_on: Literal["speech", "all", None] = None


@dataclass(frozen=True)
class ForeignModel:
    """A model, with what its toolkit has beside it.

    Attributes:
        pause: the probability of a pause after a word, where the lexicon gives none.
    """

    toolkit: str
    model: AcousticModel
    search: SearchSettings = field(default_factory=SearchSettings)
    lexicon: Path | None = None
    lm: Path | None = None
    pause: float | None = None


@dataclass(frozen=True)
class PhoneHmm:
    """One phone of another toolkit.

    Attributes:
        matrix: its transitions, (1 + states, states + 1), with the entry first and leaving last.
        tables: each state's tied states. They broadcast to (left phone, right phone, position).
        rows: the transitions of (state, tied state), if they belong to those, each (states + 1,).
    """

    matrix: Array
    tables: Iterable[Array]
    rows: Mapping[tuple[int, int], Array] | None = None


def our_phones(speech: Sequence[str]) -> tuple[str, ...]:
    if len(speech) > MAX_PHONES:
        raise UnsupportedError(f"{len(speech):,} phones", f"The limit is {MAX_PHONES}.")
    phones = (SILENCE, GARBAGE, *speech)
    require(speech and len(set(phones)) == len(phones), "its phones are missing, or some have one name")
    require(all(phone.split() == [phone] for phone in phones), "a phone's name is blank or has a space")
    return phones


def stored_features(dims: int, hop_seconds: float = 0.01) -> tuple[AnyFrontEnd, Tensor]:
    return ExternalFeatures(hop_seconds, normalise=None, deltas=False, dims=dims), torch.eye(dims)


def assembled(
    phones: tuple[str, ...],
    hmms: Sequence[PhoneHmm],
    streams: Sequence[Mixtures],
    features: tuple[AnyFrontEnd, Tensor],
    scale: float = 1.0,
    occupancy: Array | None = None,
    unadapted: Mixtures | None = None,
) -> AcousticModel:
    """The tied states keep their numbers. `features` is the front end and the projection."""
    if (longest := max(len(hmm.matrix) for hmm in hmms) - 1) > MAX_STATES:
        raise UnsupportedError(f"a phone of {longest} states", f"The limit is {MAX_STATES}.")
    for phone, hmm in zip(phones, hmms, strict=True):
        require(is_connected(hmm.matrix), f"a state of {phone} lies on no path")
        require(np.allclose(hmm.matrix.sum(axis=1), 1, atol=0.02), f"{phone}'s transitions do not sum to 1")
    tying = Tying(context_map=_context_map(hmms, longest))
    count, dims = tying.num_states, sum(stream.means.shape[1] for stream in streams)
    require(count <= streams[0].num_states, "a tied state has no mixture")
    require(
        dims == len(features[1]), f"its features have {len(features[1])} columns, and its Gaussians {dims}"
    )
    transitions = Transitions.of([hmm.matrix for hmm in hmms], scale)
    if any(hmm.rows for hmm in hmms):
        transitions = _by_tied_state(transitions.for_tied_states(tying), hmms)
    kept = np.arange(count)
    occupancy = np.full(count, _USUAL_OCCUPANCY) if occupancy is None else occupancy[kept]
    require(((occupancy >= 0) & (occupancy < 1e30)).all(), "its occupancies are not counts")
    fields: dict[str, Any] = transition_fields(transitions)
    model = AcousticModel(
        phones,
        tying,
        streams[0],
        occupancy=torch.tensor(occupancy).float(),
        unadapted=unadapted and with_states(unadapted, kept),
        front_end=features[0],
        projection=features[1].float(),
        **fields,
    ).with_streams(with_states(stream, kept) for stream in streams)
    require(is_sound(model), "some of its numbers are out of range")
    return model


def with_states(mixtures: Mixtures, states: Array) -> Mixtures:
    """Those of some states alone, without the codebooks that they do not use."""
    chosen = torch.from_numpy(states)
    used, codebooks = mixtures.state_codebooks[chosen].unique(return_inverse=True)
    sizes, lengths = mixtures.codebook_offsets.diff()[used], mixtures.row_offsets.diff()[chosen]
    gaussians = ranges(mixtures.codebook_offsets[used], sizes)
    weights = ranges(mixtures.row_offsets[chosen], lengths)
    return Mixtures(
        mixtures.means[gaussians],
        mixtures.variances[gaussians],
        row_splits(sizes),
        codebooks,
        row_splits(lengths),
        torch.searchsorted(gaussians, mixtures.row_gaussians[weights]),
        mixtures.row_weights[weights],
        mixtures.background[chosen],
    )


def _context_map(hmms: Sequence[PhoneHmm], states: int) -> ContextMap:
    """A state that a phone lacks stands in for one of its last, and is never entered."""
    sides, blocks, start = np.zeros((2, len(hmms), states, len(hmms)), np.int32), [], 0
    for phone, hmm in enumerate(hmms):
        tables, table = iter(hmm.tables), np.empty(0)
        for state in range(states):
            table = next(tables) if state < len(hmm.matrix) - 1 else table[:1, :1, :1]
            require(table.min() >= 0, "a context has no tied state")
            if phone < FIRST_SPEECH_PHONE and table.min() < table.max():
                raise UnsupportedError("silence that depends on the phones around it")
            (lefts, rows), (rights, columns) = _classes(table), _classes(table.swapaxes(0, 1))
            block = np.broadcast_to(table[np.ix_(rows, columns)], (len(rows), len(columns), len(Position)))
            sides[0, phone, state], sides[1, phone, state] = start + lefts * len(columns), rights
            blocks.append(block.reshape(-1, len(Position)))
            start += len(blocks[-1])
    return ContextMap(*map(torch.from_numpy, (*sides, np.concatenate(blocks).astype(np.int32))))


def _classes(table: Array) -> tuple[Array, Array]:
    """A number for each row, equal for equal rows, and the first row with each number."""
    numbers: dict[bytes, int] = {}
    classes = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in table])
    return classes, np.unique(classes, return_index=True)[1]


def _by_tied_state(transitions: Transitions, hmms: Sequence[PhoneHmm]) -> Transitions:
    assert transitions.keys is not None
    rows, size = transitions.rows.numpy().copy(), transitions.by_phone.shape[1]
    for row, key in zip(rows, transitions.keys.tolist(), strict=True):
        tied_state, phone_state = divmod(key, len(hmms) * size)
        phone, state = divmod(phone_state, size)
        if (own := hmms[phone].rows) and state < len(hmms[phone].matrix) - 1:
            given = own[state, tied_state]
            row[: len(given) - 1], row[-1] = given[:-1], given[-1]
    return dataclasses.replace(transitions, by_state=torch.from_numpy(rows))

"""A folder of CMU Sphinx: a continuous, phonetically tied or semi-continuous model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from tiedstate.base.jit import Array
from tiedstate.interop.readers.assembly import (
    ForeignModel,
    ImportOptions,
    PhoneHmm,
    assembled,
    our_phones,
    stored_features,
    with_states,
)
from tiedstate.interop.readers.files import MAX_BYTES, ModelFiles, UnsupportedError, blamed_on, require
from tiedstate.interop.readers.origin import Origin
from tiedstate.interop.readers.sphinx_features import sphinx_features
from tiedstate.interop.readers.sphinx_files import Definition, read_array, read_definition, read_sendump
from tiedstate.lexicon.files import our_phone
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE
from tiedstate.model.tying import Position
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.search.settings import SearchSettings

DEFINITION = "mdef"
_VARIANCE_FLOOR, _WEIGHT_FLOOR, _TRANSITION_FLOOR = 1e-4, 1e-7, 1e-4  # PocketSphinx's
_PADDING_VARIANCE = 1e29
_MAX_PHONES = 255
_SEARCH = SearchSettings(
    9.0, word_penalty=-4.0, beam=100.0, word_beam=62.0, min_active=200, lattice_beam=45.0
)
_TOP_GAUSSIANS = 4


def read_sphinx(files: ModelFiles, options: ImportOptions) -> ForeignModel:
    with files.reading(DEFINITION, MAX_BYTES) as content:
        definition = read_definition(content)
        require(
            len(definition.names) <= _MAX_PHONES and definition.senones.min() >= 0, "its phones are wrong"
        )
    origin = Origin.of(files)
    streams = list(_streams(files, definition, 0 if origin else _WEIGHT_FLOOR))
    dims, transform = sum(stream.means.shape[1] for stream in streams), None
    with files.reading("transition_matrices") as content:
        shape, values = read_array(content)
        matrices = _normalised(values.reshape(shape), _TRANSITION_FLOOR * (values.reshape(shape) > 0))
    if "feature_transform" in files:
        with files.reading("feature_transform") as content:
            shape, values = read_array(content)
            transform = torch.from_numpy(values.reshape(shape)[0, :dims])
    if options.stored_features or origin:
        features = origin.features if origin and not options.stored_features else stored_features(dims)
    else:
        with files.reading_text("feat.params") as text:
            features = sphinx_features(text, transform)
    with blamed_on(files.path):
        if origin:
            states, firsts = np.unique(origin.states, return_index=True)
            definition = definition._replace(senones=np.array(origin.states)[definition.senones])
            streams = [with_states(stream, firsts) for stream in streams]
            require(len(states) == states[-1] + 1, "a tied state has no senone")
        numbers = _phone_numbers(definition)
        phones = our_phones([definition.names[number] for number in numbers[2:]])
        hmms = [_hmm(definition, number, numbers, matrices) for number in numbers]
        model = assembled(phones, hmms, streams, features, occupancy=origin.occupancy if origin else None)
    if origin:
        return ForeignModel("Sphinx", model, origin.search, origin.lexicon, _beside(files, "lm.arpa"))
    is_shared = streams[0].num_codebooks < streams[0].num_states
    search = _SEARCH.changed({"top_gaussians": _TOP_GAUSSIANS if is_shared else None})
    lm = _beside(files, f"{files.path.name}.lm.bin", "*.lm.bin", "*.lm", "*.arpa")
    return ForeignModel("Sphinx", model, search, _beside(files, "dictionary", "*.dict", "*.dic"), lm)


def _beside(files: ModelFiles, *patterns: str) -> Path | None:
    """The one such file in the model's folder, or else in the folder above."""
    folders = () if files.is_zip else (files.folder, files.folder.absolute().parent)
    found = (list(folder.glob(pattern)) for folder in folders for pattern in patterns)
    return next((paths[0] for paths in found if len(paths) == 1), None)


def _streams(files: ModelFiles, definition: Definition, floor: float) -> Iterator[Mixtures]:
    moments = []
    for name in ("means", "variances"):
        with files.reading(name) as content:
            (books, count, size, *widths), values = read_array(content, has_widths=True)
            if (
                name == "variances"
                and len(values) == books * size * sum(width**2 for width in widths) > books * size * count
            ):
                raise UnsupportedError("full covariances")
            parts = np.split(values.reshape(books, size * sum(widths)), size * np.cumsum(widths)[:-1], axis=1)
            moments.append(
                [part.reshape(books, size, width) for part, width in zip(parts, widths, strict=True)]
            )
    if "mixture_weights" in files:
        with files.reading("mixture_weights") as content:
            shape, values = read_array(content)
            weights = _normalised(values.reshape(shape[0], count, size), floor)
    else:
        with files.reading("sendump") as content:
            weights = read_sendump(content, int(definition.senones.max()) + 1, count, size)
    codebooks = _codebooks(files, definition, books, len(weights))
    with blamed_on(files.path):
        for stream, (means, variances) in enumerate(zip(*moments, strict=True)):
            require(means.shape == variances.shape and (variances >= 0).all(), "its variances are wrong")
            yield _mixtures(means, variances.clip(_VARIANCE_FLOOR), weights[:, stream], codebooks)


def _codebooks(files: ModelFiles, definition: Definition, books: int, senones: int) -> Array:
    """That of each senone."""
    if "senmgau" in files:
        with files.reading("senmgau") as content:
            return read_array(content, 1)[1].view(np.uint32).astype(np.int64)
    with blamed_on(files.path):
        if books in (1, senones):
            return np.arange(senones) % books
        require(books == len(definition.names), "its codebooks fit neither its phones nor its senones")
        codebooks = np.zeros(senones, np.int64)
        codebooks[definition.senones] = np.append(np.arange(books), definition.contexts[:, 0])[:, None]
        return codebooks


def _normalised(counts: Array, floor: Array | float) -> Array:
    floored = np.maximum(counts / counts.sum(axis=-1, keepdims=True).clip(1e-30), floor)
    return np.asarray(floored / floored.sum(axis=-1, keepdims=True))


def _mixtures(means: Array, variances: Array, weights: Array, codebooks: Array) -> Mixtures:
    """From codebooks of (codebooks, size, dims) and weights of (senones, size).

    A least weight that most Gaussians share is the background.
    """
    is_real = variances.min(axis=2) < _PADDING_VARIANCE
    weights = np.where(is_real[codebooks], weights, np.nan)
    least = np.fmin.reduce(weights, axis=1, keepdims=True)
    shared = (weights == least).sum(axis=1, keepdims=True)
    has_background = (2 * shared > weights.shape[1]) & (weights > least).any(axis=1, keepdims=True)
    background = np.where(has_background, least, 0)
    senones, slots = (weights > background).nonzero()
    return Mixtures(
        torch.from_numpy(means[is_real]),
        torch.from_numpy(variances[is_real]),
        row_splits(torch.from_numpy(is_real.sum(axis=1))),
        torch.from_numpy(codebooks),
        row_splits(torch.from_numpy(np.bincount(senones, minlength=len(weights)))),
        torch.from_numpy((is_real.cumsum() - 1).reshape(is_real.shape)[codebooks[senones], slots]),
        torch.from_numpy(weights[senones, slots]).float(),
        torch.from_numpy(background[:, 0]).float(),
    )


def _phone_numbers(definition: Definition) -> list[int]:
    """Sphinx's number for each of our phones. Of its noises, that for speech becomes the garbage phone."""
    kinds = list(map(our_phone, definition.names))
    noises = [number for number, kind in enumerate(kinds) if kind == GARBAGE]
    silence = kinds.index(SILENCE)
    garbage = max(noises, key=lambda number: "SP" in definition.names[number], default=silence)
    return [silence, garbage, *(n for n, kind in enumerate(kinds) if kind not in (SILENCE, GARBAGE))]


def _hmm(definition: Definition, phone: int, numbers: list[int], matrices: Array) -> PhoneHmm:
    """A triphone that is not listed backs off as in PocketSphinx.

    It tries the other positions in turn, then silence across the word's edges, and then the bare phone.
    """
    count, silence = len(definition.names), numbers[0]
    own = np.flatnonzero(definition.contexts[:, 0] == phone)
    listed = np.full((count, count, len(Position)), -1)
    listed[tuple(definition.contexts[own, 1:].T)] = count + own
    first = np.take_along_axis(listed, (listed >= 0).argmax(axis=2)[..., None], axis=2)
    contexts = np.where(np.array(definition.fillers)[numbers], silence, numbers)
    found = np.where(listed >= 0, listed, first)
    lefts, rights, positions = np.ix_(contexts, contexts, np.arange(len(Position)))
    at_edges = found[
        np.where(positions & Position.FIRST, silence, lefts),
        np.where(positions & Position.LAST, silence, rights),
        positions,
    ]
    found = found[lefts, rights, positions]
    found = np.where(found >= 0, found, np.where(at_edges >= 0, at_edges, phone))
    if (definition.matrices[found] != definition.matrices[phone]).any():
        raise UnsupportedError("triphones with transitions of their own")
    matrix = matrices[definition.matrices[phone]]
    require(
        matrix.shape == (definition.senones.shape[1], definition.senones.shape[1] + 1),
        "its HMMs differ in size",
    )
    return PhoneHmm(
        np.vstack([np.eye(1, len(matrix) + 1), matrix]), np.moveaxis(definition.senones[found], -1, 0)
    )

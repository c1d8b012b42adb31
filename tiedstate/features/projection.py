"""Linear maps of spliced frames. Deltas are one such map, and LDA gives another."""

import dataclasses

import torch
from torch import Tensor

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.threads import parallel_map, use_threads
from tiedstate.features.store import Features, temporary_frames

_BATCH_FRAMES = 4096


def delta_projection(cepstra: int) -> Tensor:
    """Cepstra, their slope over ±2 frames and the slope of that, from frames spliced over ±4.

    Returns:
        (3 * cepstra, 9 * cepstra)
    """
    slope = torch.arange(-2.0, 3.0) / 10
    taps = torch.zeros(3, 9)
    taps[0, 4] = 1
    taps[1, 2:7] = slope
    for shift, weight in enumerate(slope):
        taps[2, shift : shift + 5] += weight * slope
    return torch.kron(taps, torch.eye(cepstra))


def splice(frames: Tensor, context: int) -> Tensor:
    """Each frame of one utterance beside its neighbours, earliest first. The edge frames repeat.

    Args:
        frames: (frames, dims)

    Returns:
        (frames, (2 * context + 1) * dims)
    """
    return _spliced(frames, 0, len(frames), context).contiguous()


def project(cepstra: Features, projection: Tensor, speaker_transforms: Tensor | None = None) -> Features:
    """Splice every utterance and map it to new features, which are kept in a temporary file.

    Args:
        projection: (dims, (2 * context + 1) * cepstra)
        speaker_transforms: [A | b] for each of `cepstra.speakers`, (speakers, dims, dims + 1), applied last.
    """
    dims, width = projection.shape
    spanned, remainder = divmod(width, cepstra.frames.shape[1])
    if remainder or spanned % 2 == 0:
        raise InputError(
            f"A projection of width {width} does not fit frames of {cepstra.frames.shape[1]} cepstra. "
            "Use the front end that the model was trained with."
        )
    projection = projection.detach().to("cpu", torch.float32)
    transforms = None if speaker_transforms is None else speaker_transforms.detach().to("cpu", torch.float32)
    expected = (len(cepstra.speakers), dims, dims + 1)
    if transforms is not None and transforms.shape != expected:
        raise InputError(f"The speaker transforms have shape {tuple(transforms.shape)}, not {expected}.")
    speakers = cepstra.speaker_indices.tolist()

    def batch(place: tuple[int, int]) -> Tensor:
        index, first = place
        frames = cepstra.of(index)
        spliced = _spliced(frames, first, min(first + _BATCH_FRAMES, len(frames)), spanned // 2)
        if transforms is None:
            return spliced @ projection.T
        transform = transforms[speakers[index]]
        return torch.addmm(transform[:, -1], spliced, (transform[:, :-1] @ projection).T)

    lengths = cepstra.offsets.diff().tolist()
    places = (
        (index, first) for index, length in enumerate(lengths) for first in range(0, length, _BATCH_FRAMES)
    )
    with use_threads(None):
        frames = temporary_frames(parallel_map(batch, places), dims)
    return dataclasses.replace(cepstra, frames=frames, key=fingerprint(cepstra.key, projection, transforms))


def _spliced(frames: Tensor, first: int, last: int, context: int) -> Tensor:
    """Rows `first` to `last` of the spliced utterance, as overlapping views of one padded copy."""
    dims = frames.shape[1]
    if first == last:
        return frames.new_empty(0, (2 * context + 1) * dims)
    rows = torch.arange(first - context, last + context, device=frames.device).clamp_(0, len(frames) - 1)
    return frames.index_select(0, rows).view(-1).unfold(0, (2 * context + 1) * dims, dims)

"""The multiply-adds of feature transforms. Solving for a speaker's transform is not counted."""

from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work


def projection_work(model: AcousticModel, frames: int) -> Work:
    """From spliced cepstra to features. A speaker's transform is folded into the same matrix."""
    return Work(multiply_adds=frames * model.projector().matrix.numel())


def transform_work(dims: int, frames: int) -> Work:
    """Applying a speaker's transform to features."""
    return Work(multiply_adds=frames * dims * dims)


def fmllr_work(dims: int, frames: int) -> Work:
    """The matrix products of fMLLR's statistics: for each dimension, a vector and half a square."""
    width = dims + 1
    return Work(multiply_adds=frames * dims * width * (1 + width // 2 + 1))

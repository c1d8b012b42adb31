"""The smallest real launch, which shows whether the kernels run on a device at all."""

import torch

from tiedstate.ops import reference
from tiedstate.ops.functional import score
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.trellis import Band


def try_device(device: torch.device) -> None:
    """Score a few frames on `device`. It raises if that fails, or if the scores are wrong."""
    means = torch.linspace(-1, 1, 12).view(4, 3)
    mixtures = Mixtures.unshared(means, means.exp(), torch.full((4,), 0.5), torch.tensor([2, 2]))
    frames, states = means.flip(0), torch.tensor([0, 1, 1, 0])
    expected = reference.score(frames, mixtures, states, Band.along(torch.arange(4)))
    band = Band.along(torch.arange(4, device=device))
    scores = score(frames.to(device), mixtures.to(device), states.to(device), band).cpu()
    if not torch.allclose(scores.double(), expected, atol=1e-3):
        raise RuntimeError(f"the scores are {scores.tolist()}, and should be {expected.tolist()}")

"""The decoder's counterpart for a second pass: a model's mixtures, made ready to rescore lattices."""

import copy
from typing import Self

from torch import Tensor

from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.lattice.rescoring import rescore_lattice
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Emissions
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.emissions.streams import summed
from tiedstate.search.settings import SearchSettings


class Rescorer:
    """Rescores lattices with one model, on the CPU. Of the settings, it uses those that select Gaussians."""

    def __init__(self, model: AcousticModel, settings: SearchSettings | None = None) -> None:
        self._model = model
        parts = [OnDemandMixtures(stream, settings or SearchSettings()) for stream in model.streams]
        self._emissions: Emissions = summed(parts, model.streams)

    def with_emissions(self, emissions: Emissions) -> Self:
        """A rescorer for another source of scores, such as a `ScoreMatrix`. It takes that source's frames."""
        other = copy.copy(self)
        other._emissions = emissions
        return other

    def rescore(self, lattice: Lattice, frames: Tensor) -> Hypothesis:
        """The best path and the rescored lattice, given this model's frames of the same audio."""
        return rescore_lattice(lattice, self._model, self._emissions, frames)

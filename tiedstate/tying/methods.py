"""What every way of tying has in common."""

from abc import ABC, abstractmethod

from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings
from tiedstate.model.tying import Tying
from tiedstate.tying.statistics import ContextStats


class TyingMethod(Settings, ABC):
    """A frozen dataclass of settings that can tie states.

    Every method gives every triphone a state and numbers the states densely from 0. Silence and garbage
    get one state of their own for each HMM state. Only a phone state that was never seen gets a state
    without data.
    """

    @property
    def needs_codebook(self) -> bool:
        """Whether the statistics must hold counts over a codebook."""
        return False

    @abstractmethod
    def tie(self, stats: ContextStats) -> Tying:
        """Work on the device of `stats`, and return a tying on the CPU."""


def require_part(name: str, part: object, kind: type) -> None:
    """Refuse `tying.stop=mdl` and the like, which put a word where a part belongs."""
    if not isinstance(part, kind):
        cure = f"Choose a part with a slash: tying/{name}={part}." if isinstance(part, str) else ""
        raise InputError(f"tying.{name} is {part!r}, not a {kind.__name__}. {cure}".strip())

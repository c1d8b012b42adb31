import math
import pickle
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pytest

from tiedstate.base.errors import InputError
from tiedstate.base.settings import FINITE, Settings, above, at_least, within
from tiedstate.cli.building import build


@dataclass(frozen=True)
class Example(Settings):
    passes: Annotated[int, at_least(1)] = 2
    mass: Annotated[float | None, above(0, at_most=1)] = None
    boost: Annotated[float, within(0, 10)] = 0.1
    penalty: Annotated[float, FINITE] = 0.0
    among: Literal["phone", "all"] = "phone"


@dataclass(frozen=True)
class WithAnotherDefault(Example):
    passes: int = 5


@pytest.mark.parametrize(
    ("name", "value", "cure"),
    [
        ("passes", 0, "1 or more"),
        ("passes", None, "1 or more"),
        ("passes", True, "1 or more"),
        ("passes", "2", "1 or more"),
        ("passes", 1.5, "a whole number"),
        ("passes", math.inf, "a whole number"),
        ("mass", 0, "above 0 and at most 1, or null"),
        ("boost", math.nan, "from 0 to 10"),
        ("penalty", -math.inf, "a number, and finite"),
        ("among", "state", "phone or all"),
    ],
)
def test_a_value_out_of_bounds_is_refused_with_its_cure(name, value, cure):
    for kind in (Example, WithAnotherDefault):
        with pytest.raises(InputError, match=f"^{name} is .* in {kind.__name__}. Make it {cure}.$") as error:
            kind(**{name: value})
    assert str(pickle.loads(pickle.dumps(error.value))) == str(error.value)  # as from a sweep's worker


def test_the_bounds_themselves_and_any_whole_number_pass():
    assert Example(passes=np.int64(1), mass=1, boost=10).passes == 1
    assert repr(Example(passes=1e4).passes) == "10000"


def test_a_config_names_the_whole_key():
    with pytest.raises(InputError, match=r"^stage.mine.passes is 0. Make it 1 or more.$"):
        build(Example, {"passes": 0}, "stage.mine.")

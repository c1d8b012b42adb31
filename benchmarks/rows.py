"""A section's results."""

import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from benchmarks.measuring import Cost, StepError

US = "tiedstate"


@dataclass(frozen=True)
class Row:
    """One system at one step. Its ratios are to the first row of the same step.

    Attributes:
        figures: further columns, by heading.
        model: tells one trained model from every other, so that its WER can stand beside its training cost.
        compared: whether it has ratios.
    """

    step: str
    system: str
    cost: Cost | None = None
    wer: float | None = None
    figures: Mapping[str, float | str] = field(default_factory=dict)
    model: str | None = None
    compared: bool = True
    status: Literal["measured", "absent", "failed", "not reached"] = "measured"
    error: str | None = None

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**{**fields, "cost": fields["cost"] and Cost(**fields["cost"])})


def attempt(step: str, system: str, rows: Callable[..., Iterable[Row]], *arguments: object) -> Iterator[Row]:
    """The rows of `rows(*arguments)`, as far as it gets. A failure becomes a row, and the run goes on."""
    try:
        yield from rows(*arguments)
    except Exception as error:
        if not isinstance(error, StepError):
            traceback.print_exc()
        yield Row(step, system, status="failed", error=str(error))


def attempt_peer(step: str, system: str, rows: Callable[..., Iterable[Row]], peer: object) -> Iterator[Row]:
    """A peer that is None is shown as absent."""
    if peer is None:
        return iter([Row(step, system, status="absent")])
    return attempt(step, system, rows, peer)

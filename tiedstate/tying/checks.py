"""Checks on what a user's criterion, choice or stopping rule returns. A NaN would just lose its split."""

import math

from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.plugins import is_ours, name_of


def checked(
    part: object,
    method: str,
    result: Tensor,
    shape: tuple[int, ...],
    read: Tensor | None = None,
    forbidding: float = -math.inf,
) -> Tensor:
    """Returns `result`. Our own parts pass unread, which spares a GPU a wait.

    Args:
        read: the places that matter.
        forbidding: the infinity by which the part may rule a split out.
    """
    if is_ours(part):
        return result
    require_shape(part, method, result, shape)
    values = result if read is None else result[read]
    if values.isnan().any() or (values.isinf() & (values != forbidding)).any():
        raise InputError(
            f"{name_of(part)}.{method} returned NaN or infinity. Look for a division by a zero count, or the "
            "log of a variance with no floor."
        )
    return result


def require_shape(part: object, method: str, result: object, shape: tuple[int, ...]) -> None:
    if not isinstance(result, Tensor) or result.shape != shape:
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise InputError(
            f"{name_of(part)}.{method} must return a tensor of shape {tuple(shape)}, not {found}."
        )

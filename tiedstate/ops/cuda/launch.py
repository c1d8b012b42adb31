"""How kernels are declared and launched.

Whatever indexes a batch is int64 inside a kernel, since a band may have more than 2³¹ cells.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import torch
import triton
import triton.language as tl
from torch import Tensor

Block: TypeAlias = tl.tensor  # inside a kernel: a Triton tensor of values or of pointers, or one scalar
WARP = 32
_THREAD_REGISTERS, _PROGRAM_REGISTERS = 255, 65_536

device_function: Callable[[Callable[..., Any]], Any] = triton.jit


def kernel(*varying: str) -> Callable[[Callable[..., None]], Any]:
    """Declare a kernel. Triton compiles anew for sizes and addresses divisible by 16, unless in `varying`."""
    declare: Callable[[Callable[..., None]], Any] = triton.jit(
        do_not_specialize=varying, do_not_specialize_on_alignment=varying
    )
    return declare


def launch(function: Any, grid: tuple[int, ...], values: Tensor, *arguments: Any, warps: int) -> None:
    """Run a kernel on the GPU that holds `values`, which need not be the current one."""
    # Unless it is told how many it may have, the assembler spills registers to fit in more programs.
    registers = min(_THREAD_REGISTERS, _PROGRAM_REGISTERS // (warps * WARP))
    with torch.cuda.device_of(values):
        # One stage: no load may be fetched ahead of the barrier that guards it.
        function[grid](
            *map(_contiguous, (values, *arguments)), num_warps=warps, num_stages=1, maxnreg=registers
        )


def _contiguous(argument: Any) -> Any:
    """Kernels know no strides. What they write to is contiguous already, and so is never copied."""
    if isinstance(argument, tuple):
        return type(argument)(*map(_contiguous, argument))
    return argument.contiguous() if isinstance(argument, Tensor) else argument

"""How kernels are declared and launched.

Whatever indexes a batch is int64 inside a kernel, since a band may have more than 2³¹ cells.
"""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import torch
import triton
import triton.language as tl
from torch import Tensor

Block: TypeAlias = tl.tensor  # inside a kernel: a Triton tensor of values or of pointers, or one scalar
Blocks: TypeAlias = tl.tuple  # of blocks, whose number is known when compiling
WARP = tl.constexpr(32)
LOG_ZERO = tl.constexpr(float("-inf"))
LOWEST = tl.constexpr(-3e38)  # a peak to start from, finite so that no -inf is taken from -inf
# Unless it is told how many registers a thread may have, the assembler spills some to fit in more programs.
_REGISTERS = 128  # which let a multiprocessor hold sixteen warps
# Triton compiles and loads a kernel inside its first launch, unguarded. Later launches only join a queue.
_LAUNCHING = threading.Lock()

device_function: Callable[[Callable[..., Any]], Any] = triton.jit


def kernel(*varying: str) -> Callable[[Callable[..., None]], Any]:
    """Declare a kernel. Triton compiles anew for sizes and addresses divisible by 16, unless in `varying`."""
    declare: Callable[[Callable[..., None]], Any] = triton.jit(
        do_not_specialize=varying, do_not_specialize_on_alignment=varying
    )
    return declare


def launch(
    function: Any,
    grid: tuple[int, ...],
    values: Tensor,
    *arguments: Any,
    warps: int = 1,
    registers: int = _REGISTERS,
) -> None:
    """Run a kernel on the GPU that holds `values`, which need not be the current one."""
    with _LAUNCHING, torch.cuda.device_of(values):
        # One stage: no load may be fetched ahead of the barrier that guards it.
        limit = {} if torch.version.hip else {"maxnreg": registers}  # which AMD's backend does not know
        function[grid](*map(_contiguous, (values, *arguments)), num_warps=warps, num_stages=1, **limit)


def _contiguous(argument: Any) -> Any:
    """Kernels know no strides. What they write to is contiguous already, and so is never copied."""
    if isinstance(argument, tuple):
        return type(argument)(*map(_contiguous, argument))
    return argument.contiguous() if isinstance(argument, Tensor) else argument

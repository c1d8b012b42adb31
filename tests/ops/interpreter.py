"""The Triton kernels on CPU tensors, in a process of their own.

Triton chooses its compiler or its interpreter when it is imported, and other tests need the compiler.
"""

import contextlib
import importlib.util
import multiprocessing
import os
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import pytest

from benchmarks.compiled import TWINS

NEEDS_TRITON = pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="Triton is not installed")


@contextlib.contextmanager
def interpreted_kernels():
    """Inside, the operators run their CUDA kernels in Triton's interpreter."""

    def forward(twin, *arguments):
        return process.submit(_interpret, twin, *arguments).result()

    with contextlib.ExitStack() as stack:
        process = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        for twin in TWINS:
            stack.enter_context(mock.patch(f"tiedstate.ops.cpu.{twin}", partial(forward, twin)))
        yield


def _interpret(twin, *arguments):
    os.environ["TRITON_INTERPRET"] = "1"
    return pkgutil.resolve_name(f"tiedstate.ops.cuda.{twin}")(*arguments)

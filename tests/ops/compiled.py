"""The Triton kernels as compiled for a GPU, run thread by thread on CPU tensors."""

import importlib.util
import os

import pytest

from benchmarks.compiled import compiled_kernels

__all__ = ["NEEDS_PTX", "ORDERS", "compiled_kernels"]

ORDERS = ("forward", "reverse", "shuffled")
NEEDS_PTX = pytest.mark.skipif(
    not (os.environ.get("TIEDSTATE_PTX") and importlib.util.find_spec("triton")),
    reason="install Triton and set TIEDSTATE_PTX to the folder of ptx_on_cpu",
)

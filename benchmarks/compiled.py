"""The Triton kernels as compiled for a GPU, run thread by thread on CPU tensors.

TIEDSTATE_PTX names the folder that holds `ptx_on_cpu`, which does the running.
"""

import contextlib
import importlib
import os
import pkgutil
import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

TWINS = ("mixtures.score", "mixtures.accumulate", "mixtures.best_gaussians", "trellis.traverse")


@contextlib.contextmanager
def compiled_kernels(order: str = "forward") -> Iterator[list[Any]]:
    """Inside, the operators run their CUDA kernels, with threads in `order`. Yields the launches."""
    with mock.patch.object(sys, "path", [os.environ["TIEDSTATE_PTX"], *sys.path]):
        ptx_on_cpu = importlib.import_module("ptx_on_cpu")
    with contextlib.ExitStack() as stack:
        for twin in TWINS:
            kernel = pkgutil.resolve_name(f"tiedstate.ops.cuda.{twin}")
            stack.enter_context(mock.patch(f"tiedstate.ops.cpu.{twin}", kernel))
        yield stack.enter_context(ptx_on_cpu.launches(order=order))

"""The Triton kernels on CPU tensors, in a process of their own.

Triton chooses its compiler or its interpreter when it is imported, and other tests need the compiler.
"""

import importlib
import importlib.util
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest

NEEDS_TRITON = pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="Triton is not installed")
TWINS = ["mixtures.score", "mixtures.accumulate", "mixtures.best_gaussians", "trellis.traverse"]


def start_interpreter():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def replace_cpu_kernels(interpreter, monkeypatch):
    def forward(twin, *arguments):
        return interpreter.submit(_interpret, twin, *arguments).result()

    for twin in TWINS:
        monkeypatch.setattr(f"tiedstate.ops.cpu.{twin}", partial(forward, twin))


def _interpret(twin, *arguments):
    os.environ["TRITON_INTERPRET"] = "1"
    module, name = twin.split(".")
    return getattr(importlib.import_module(f"tiedstate.ops.cuda.{module}"), name)(*arguments)

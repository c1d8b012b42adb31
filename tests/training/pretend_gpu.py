"""A pretend GPU: CPU tensors that say they are on CUDA, and follow its rules about mixing devices.

It computes real values with the CPU kernels, so a whole recipe can run on it. It says nothing about the
Triton kernels, which have tests of their own. Only the thread that entered it sees it.
"""

import contextlib
import sys
import time
from collections import Counter
from unittest import mock

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

GPU = torch.device("cuda", 0)
# What reads a value, gives a result whose shape depends on values, or checks a solver's status.
_WAITS = {
    *("item", "tolist", "__bool__", "__int__", "__float__", "__index__", "__contains__", "__format__"),
    *(
        "nonzero",
        "argwhere",
        "masked_select",
        "unique",
        "unique_consecutive",
        "bincount",
        "equal",
        "allclose",
    ),
    *("inverse", "linalg_inv", "linalg_cholesky", "linalg_eigh", "linalg_solve"),
    *("coalesce", "to_sparse", "to_sparse_csr"),
}
_NEVER_DETERMINISTIC = {"histc", "put_", "median", "kthvalue"}
_INDEXING = {"__getitem__", "__setitem__", "index_put_", "index_put"}
_OF_MODULES = {"_parse_to", "_has_compatible_shallow_copy_type", "__set__"}
_FROM_HOST_DATA = {"tensor", "as_tensor", "new_tensor"}
_DESCRIBING = {"shape", "dtype", "ndim", "dim", "size", "numel", "__len__", "is_floating_point", "nbytes"}


def on_gpu(value):
    return isinstance(value, torch.Tensor) and vars(value).get("on_gpu", False)


def _is_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value.startswith(("cpu", "cuda")))


def _leaves(value):
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in _leaves(item)]
    return [value]


def _size(tensor):
    return tensor._values().nbytes + tensor._indices().nbytes if tensor.is_sparse else tensor.nbytes


def _caller():
    frame = sys._getframe()
    while frame.f_back and "/tiedstate/" not in frame.f_code.co_filename:
        frame = frame.f_back
    return f"{frame.f_code.co_filename.rpartition('/tiedstate/')[2]}:{frame.f_lineno}"


class PretendGpu(TorchFunctionMode):
    """Counts what a real GPU would cost the host.

    Attributes:
        events: each "operation" on the device, and of those each "operator" of ours; each "upload", and the
            "uploaded bytes"; and each "wait" of the host for the device.
        waits: the lines of the package that waited.
        seconds_away: the CPU time of the device's work and of this pretence, which a real host is spared.
    """

    def __init__(self):
        super().__init__()
        self.events, self.waits, self.seconds_away = Counter(), Counter(), 0.0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        entered = time.thread_time()
        result, host_seconds = self._run(function, args, kwargs or {})
        self.seconds_away += time.thread_time() - entered - host_seconds
        return result

    def _run(self, function, args, kwargs):
        name = function.__name__
        name = function.__self__.__name__ if name == "__get__" else name
        if name in ("device", "is_cuda", "is_cpu") and args and on_gpu(args[0]):
            return {"device": GPU, "is_cuda": True, "is_cpu": False}[name], 0
        if name == "__set__" and function.__self__.__name__ == "data":  # how a module moves its parameters
            args[0].on_gpu = on_gpu(args[1])
        if function is torch.device or name in _DESCRIBING or name in _OF_MODULES:
            return function(*args, **kwargs), 0
        if name in ("pin_memory", "record_stream"):
            started = time.thread_time()
            return args[0].clone() if name == "pin_memory" else None, time.thread_time() - started

        leaves = _leaves([args, list(kwargs.values())])
        tensors = [leaf for leaf in leaves if isinstance(leaf, torch.Tensor)]
        source = target = any(map(on_gpu, tensors))
        devices = [torch.device(leaf).type for leaf in leaves if _is_device(leaf)] + ["cpu"] * (name == "cpu")
        if devices:
            target = devices[0] == "cuda"
            args = ["cpu" if _is_device(value) else value for value in args]
            kwargs = {key: "cpu" if _is_device(value) else value for key, value in kwargs.items()}
        elif name == "to" and len(tensors) == 2:
            source, target = map(on_gpu, tensors)
        elif name == "copy_":
            target, source = map(on_gpu, tensors)
        elif source:
            self._check(name, args, tensors, kwargs)
            self.events["operator"] += "tiedstate" in str(function)

        started = time.thread_time()
        result = function(*args, **kwargs)
        host_seconds = 0 if source or target else time.thread_time() - started
        self.events["operation"] += source or target
        if (name in ("to", "cpu", "copy_") and source != target) or (
            name in _FROM_HOST_DATA and target and not on_gpu(args[name == "new_tensor"])
        ):
            result = result if name == "copy_" else result.clone()
            self.events.update({"upload": target, "uploaded bytes": target * _size(result)})
            self._wait_if(not (target and kwargs.get("non_blocking")))
        for leaf in _leaves(result):
            if isinstance(leaf, torch.Tensor) and not any(leaf is given for given in tensors):
                leaf.on_gpu = target
        return result, host_seconds

    def _check(self, name, args, tensors, kwargs):
        if name in ("numpy", "__array__"):
            raise TypeError("a tensor on the GPU cannot become an array")
        weighted = name == "bincount" and len(tensors) > 1
        if torch.are_deterministic_algorithms_enabled() and (weighted or name in _NEVER_DETERMINISTIC):
            raise RuntimeError(f"{name} has no deterministic form on CUDA")
        strays = [tensor for tensor in tensors if not on_gpu(tensor) and tensor.dim() > 0]
        if name in _INDEXING and on_gpu(tensors[0]):
            index = list(args[1]) if isinstance(args[1], tuple) else [args[1]]
            # Indices on the host are copied, a mask is counted, and a scalar index is read.
            self._wait_if(
                any(isinstance(part, list | np.ndarray) for part in index)
                or any(
                    part.dtype == torch.bool or on_gpu(part) == (part.dim() == 0)
                    for part in index
                    if isinstance(part, torch.Tensor)
                )
            )
            strays = [stray for stray in strays if not any(stray is part for part in index)]
        if strays and name not in ("view_as", "expand_as"):
            raise RuntimeError(f"{name} was given tensors on two devices")
        counted = name == "repeat_interleave" and not isinstance(args[-1], int)
        self._wait_if(name in _WAITS or (counted and kwargs.get("output_size") is None))

    def _wait_if(self, waits):
        if waits:
            self.events["wait"] += 1
            self.waits[_caller()] += 1


@contextlib.contextmanager
def pretend_gpu(free_bytes=2**30, cards=1):
    import torch._inductor.config  # deterministic mode imports it, which fails once torch.cuda is patched

    answers = {
        "is_available": lambda: True,
        "device_count": lambda: cards,
        "current_device": lambda: 0,
        "get_device_name": lambda *_: "Pretend GPU",
        "get_device_capability": lambda *_: (8, 9),
        "mem_get_info": lambda *_: (free_bytes, free_bytes),
        "memory_reserved": lambda *_: 0,
        "memory_allocated": lambda *_: 0,
        **dict.fromkeys(("_lazy_init", "set_device", "synchronize", "empty_cache"), lambda *_: None),
        **dict.fromkeys(("device", "stream"), contextlib.nullcontext),
        **dict.fromkeys(("Stream", "current_stream"), lambda *_: mock.Mock()),
    }
    with mock.patch.multiple(torch.cuda, **answers), PretendGpu() as gpu:
        yield gpu


@contextlib.contextmanager
def backward_on(device):
    """Autograd's engine leaves the pretence behind, so our own backward functions are taken back into it."""
    from tiedstate.ops import gradients, library

    modes = [mode for mode in torch.overrides._get_current_function_mode_stack() if device == GPU]

    def inside(function):
        def run(*arguments):
            for leaf in _leaves(arguments):
                if isinstance(leaf, torch.Tensor):
                    leaf.on_gpu = True
            with modes[0]:
                return function(*arguments)

        return run if modes else function

    with (
        mock.patch.object(gradients, "score_gradients", inside(gradients.score_gradients)),
        mock.patch.object(library, "_by_cell", inside(library._by_cell)),
    ):
        yield

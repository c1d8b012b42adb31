"""A pretend GPU: CPU tensors that say they are on CUDA, and follow its rules about mixing devices.

It computes real values with the CPU kernels, so a whole recipe can run on it. It says nothing about the
Triton kernels, which have tests of their own.
"""

import contextlib
from collections import Counter
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

GPU = torch.device("cuda", 0)
_WAITS = {
    "item",
    "tolist",
    "__bool__",
    "__int__",
    "__float__",
    "__index__",
    "nonzero",
    "unique",
    "bincount",
    "equal",
}
_MAY_TAKE_CPU_INDICES = {"__getitem__", "__setitem__", "index_put_", "index_put"}


def on_gpu(value):
    return isinstance(value, torch.Tensor) and vars(value).get("on_gpu", False)


def _is_device(value):
    return isinstance(value, torch.device) or (isinstance(value, str) and value in ("cpu", "cuda"))


class PretendGpu(TorchFunctionMode):
    """`events` counts operators, copies to the device, and whatever would make the host wait."""

    def __init__(self):
        super().__init__()
        self.events = Counter()

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function.__name__
        name = function.__self__.__name__ if name == "__get__" else name
        if name in ("device", "is_cuda") and args and on_gpu(args[0]):
            return GPU if name == "device" else True
        if function is torch.device or name == "pin_memory":
            return args[0] if name == "pin_memory" else function(*args, **kwargs)

        leaves = tree_leaves((args, kwargs))
        tensors = [each for each in leaves if isinstance(each, torch.Tensor)]
        source = target = any(map(on_gpu, tensors))
        if devices := [torch.device(each).type for each in leaves if _is_device(each)] + ["cpu"] * (
            name == "cpu"
        ):
            target = devices[0] == "cuda"
            args, kwargs = tree_map(lambda each: "cpu" if _is_device(each) else each, (args, kwargs))
        elif name == "to" and len(tensors) == 2:
            source, target = map(on_gpu, tensors)
        elif source:
            self._check(name, tensors, kwargs)
            self.events["operator"] += "tiedstate" in str(function)

        result = function(*args, **kwargs)
        if name in ("to", "cpu") and source != target:
            self.events["upload" if target else "wait"] += 1
            result = result.clone()
        for each in tree_leaves(result):
            if isinstance(each, torch.Tensor) and not any(each is given for given in tensors):
                each.on_gpu = target
        return result

    def _check(self, name, tensors, kwargs):
        if name in ("numpy", "__array__"):
            raise TypeError("a tensor on the GPU cannot become an array")
        strays = [each for each in tensors if not on_gpu(each) and each.dim() > 0]
        if name in _MAY_TAKE_CPU_INDICES and on_gpu(tensors[0]):
            strays = [each for each in strays if each.is_floating_point()]
        if strays and name not in ("copy_", "view_as", "expand_as"):
            raise RuntimeError(f"{name} was given tensors on two devices")
        masked = name == "__getitem__" and any(each.dtype == torch.bool for each in tensors[1:])
        self.events["wait"] += (
            name in _WAITS or masked or (name == "repeat_interleave" and "output_size" not in kwargs)
        )


@contextlib.contextmanager
def pretend_gpu(free_bytes=2**30):
    answers = {
        "is_available": lambda: True,
        "current_device": lambda: 0,
        "_lazy_init": lambda: None,
        "device": contextlib.nullcontext,
        "mem_get_info": lambda _: (free_bytes, free_bytes),
        "memory_reserved": lambda _: 0,
    }
    with mock.patch.multiple(torch.cuda, **answers), PretendGpu() as gpu:
        yield gpu

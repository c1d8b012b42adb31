"""Our arithmetic is the same whatever autocast or default type the calling program has set."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch

_lock = threading.Lock()
_callers: list[torch.dtype] = []  # the default type is the whole process's, so the last to leave restores it


@contextmanager
def in_float32() -> Iterator[None]:
    with _lock:
        _callers.append(torch.get_default_dtype())
        torch.set_default_dtype(torch.float32)
    try:
        with ExitStack() as stack:
            for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
                stack.enter_context(torch.autocast(device, enabled=False))
            yield
    finally:
        with _lock:
            torch.set_default_dtype(_callers.pop())

"""Threads over independent pieces of work. The compiled kernels release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

from tiedstate.base.precision import in_float32

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()


def thread_count() -> int:
    """Threads that the caller may use: one, if it is itself a worker of `parallel_map`."""
    chosen: int | None = getattr(_local, "count", None)
    if chosen:
        return chosen
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run `parallel_map` on `count` threads, or on every core for None.

    Torch's own pool is held to one thread meanwhile: it spins while idle, and its sums depend on its size.
    """
    outer, torch_threads = getattr(_local, "count", None), torch.get_num_threads()
    _local.count = count or outer
    torch.set_num_threads(1)
    try:
        with in_float32():
            yield
    finally:
        _local.count = outer
        torch.set_num_threads(torch_threads)


def _become_worker() -> None:
    _local.count = 1


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in the order of `items`, with only a few held at once."""
    count = thread_count()
    if count == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(count, initializer=_become_worker)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def shares(count: int) -> list[tuple[int, int]]:
    """`range(count)` cut into a (start, stop) for each thread."""
    threads = max(1, min(thread_count(), count))
    return [(count * index // threads, count * (index + 1) // threads) for index in range(threads)]

"""The processes of a `torchrun` job. Alone, a process is rank 0 of 1 and all of this does nothing."""

import functools
import itertools
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as distributed
from torch import Tensor

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError

# A rank may wait this long for another, which may be computing the features of a large corpus.
_TIMEOUT = timedelta(hours=12)
_CLOSED = re.compile(r"(?i)closed|reset by peer|broken pipe|remote process exited")
_group_numbers = itertools.count()
_in_job, _alone = ContextVar("in_job", default=False), ContextVar("alone", default=False)


def rank() -> int:
    return distributed.get_rank() if _joined() and not _alone.get() else 0


def rank_count() -> int:
    return distributed.get_world_size() if _joined() and not _alone.get() else 1


def _joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def in_job() -> bool:
    """Whether all ranks are known to be making the same calls. In a user's own group they need not be."""
    return _in_job.get()


def alone() -> AbstractContextManager[None]:
    """Work as rank 0 of 1, and leave the other ranks out."""
    return _raised(_alone)


@contextmanager
def _raised(flag: ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


@functools.cache
def _rendezvous() -> Any:
    """The store where the ranks meet, this rank's number, and how many there are."""
    return next(distributed.rendezvous("env://", timeout=_TIMEOUT))  # type: ignore[attr-defined]


@contextmanager
def joined_job(device: torch.device) -> Iterator[None]:
    """Join the other ranks, if torchrun started any. A process may do so for one job after another."""
    joining = int(os.environ.get("WORLD_SIZE", 1)) > 1 and not _joined()
    if joining:
        _join(device)
    try:
        if joining and device.type == "cuda":
            try_all_reduce(device)
        with _raised(_in_job):
            yield
    finally:
        if joining:
            distributed.destroy_process_group()


def _join(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.set_device(device)
    store, own_rank, count = _rendezvous()
    # The store outlives a group, so under an earlier group's keys a rank would find addresses long closed.
    prefix = f"tiedstate/{os.environ.get('TORCHELASTIC_RESTART_COUNT', 0)}/{next(_group_numbers)}"
    distributed.init_process_group(
        "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo",
        store=distributed.PrefixStore(prefix, store),  # type: ignore[attr-defined]
        rank=own_rank,
        world_size=count,
        timeout=_TIMEOUT,
    )


def try_all_reduce(device: torch.device, in_new_group: bool = False) -> None:
    """NCCL connects the cards only at its first sum, which had better fail before any work is done."""
    try:
        total = torch.ones(1, device=device)
        backend = "nccl" if device.type == "cuda" else "gloo"
        group: Any = distributed.new_group(backend=backend) if in_new_group else None
        distributed.all_reduce(total, group=group)
        if int(total) != rank_count():
            raise RuntimeError(f"{rank_count()} ones summed to {float(total):g}")
    except RuntimeError as error:
        cure = " Set NCCL_DEBUG=INFO to learn why." * (device.type == "cuda")
        raise InputError(
            f"The ranks cannot add up their results on {device}: {str(error).strip()}{cure}"
        ) from error


@contextmanager
def _naming_the_cause() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if isinstance(error, torch.OutOfMemoryError) or not _CLOSED.search(str(error)):
            raise InputError(f"Rank {rank()} could not exchange its results: {str(error).strip()}") from error
        raise InputError(
            f"Rank {rank()} lost contact with another rank, which has probably died ({str(error).strip()}). "
            "Look for that rank's own error. The same command resumes after the last finished stage."
        ) from error


def all_reduce(values: Tensor) -> Tensor:
    """The sum of a tensor over all ranks."""
    if rank_count() > 1:
        values = values.contiguous()
        with _naming_the_cause():
            distributed.all_reduce(values)
    return values


def from_first_rank(make: Callable[[], bytes]) -> bytes:
    """What `make` gives on rank 0, which alone calls it."""
    own = (
        torch.frombuffer(bytearray(make()), dtype=torch.uint8)
        if rank() == 0
        else torch.empty(0, dtype=torch.uint8)
    )
    size = int(all_reduce(torch.tensor([len(own)])))
    values = own if rank() == 0 else torch.empty(size, dtype=torch.uint8)
    with _naming_the_cause():
        distributed.broadcast(values, 0)
    return values.numpy().tobytes()


def all_gather(values: Tensor) -> Tensor:
    """Every rank's CPU tensor, joined along the first axis. Tensors travel bare, never pickled."""
    if rank_count() == 1:
        return values
    lengths = torch.zeros(rank_count(), dtype=torch.int64)
    lengths[rank()] = len(values)
    joined = values.new_zeros(int(all_reduce(lengths).sum()), *values.shape[1:])
    joined.split(lengths.tolist())[rank()].copy_(values)
    return all_reduce(joined)


def own_share(items: Any) -> Any:
    """This rank's part of a sequence or an array."""
    return items[rank() :: rank_count()]


def all_gather_json(items: list[Any]) -> list[Any]:
    """Every rank's list of plain values, joined."""
    if rank_count() == 1:
        return items
    lines = all_gather(torch.frombuffer(bytearray(f"{json.dumps(items)}\n".encode()), dtype=torch.uint8))
    return [item for line in lines.numpy().tobytes().splitlines() for item in json.loads(line)]


def all_gather_shares(share: list[Any]) -> list[Any]:
    """The inverse of `own_share`, for plain values: the whole list, in its order."""
    shares = all_gather_json([share])
    return [shares[index % len(shares)][index // len(shares)] for index in range(sum(map(len, shares)))]


def all_agree(value: object) -> bool:
    """Whether every rank has the same plain value."""
    return rank_count() == 1 or len(set(all_gather_json([fingerprint(repr(value))]))) == 1

"""The kernels as `torch.library` operators, so that torch dispatches them by device and can trace them."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from tiedstate.ops import checks, gradients
from tiedstate.ops.mixtures import PackedMixtures
from tiedstate.ops.trellis import Band, Graphs, Posteriors

# A schema holds only tensors and numbers, so the records cross it in pieces.
_BAND = "Tensor frame_offsets, Tensor first, Tensor cell_offsets, SymInt cells, SymInt width"
_CELLS = f"Tensor frames, Tensor[] mixtures, Tensor node_states, {_BAND}"
_SCHEMAS = {
    "score": f"({_CELLS}) -> Tensor",
    "score_gradients": f"({_CELLS}, Tensor upstream) -> (Tensor, Tensor, Tensor, Tensor)",
    "accumulate": f"({_CELLS}, Tensor posteriors) -> (Tensor, Tensor)",
    "best_gaussians": "(Tensor frames, Tensor[] mixtures, Tensor states, int count) -> (Tensor, Tensor)",
    "traverse": f"(Tensor scores, Tensor[] graphs, {_BAND}, bool best_only) -> ({', '.join(['Tensor'] * 5)})",
    "count_arcs": f"(Tensor scores, Tensor[] graphs, {_BAND}) -> ({', '.join(['Tensor'] * 6)})",
}
_MODULES = {
    "score": "mixtures",
    "accumulate": "mixtures",
    "best_gaussians": "mixtures",
    "traverse": "trellis",
    "count_arcs": "trellis",
}


def _records(name: str, values: Tensor, pieces: list[Tensor], *rest: Any) -> tuple[Any, ...]:
    """An operator's arguments as its kernels take them."""
    if _MODULES.get(name) == "trellis":
        return values, Graphs(*pieces), Band(*rest[:5]), *rest[5:]
    if name == "best_gaussians":
        return values, PackedMixtures(*pieces), *rest
    return values, PackedMixtures(*pieces), rest[0], Band(*rest[1:6]), *rest[6:]


def _check(name: str, values: Tensor, record: Any, *rest: Any) -> None:
    """Here, under the dispatcher, the tensors are real even in traced code."""
    if _MODULES.get(name) == "trellis":
        checks.check_trellis(values, record, rest[0])
    elif name == "best_gaussians":
        checks.check_states(values, record, rest[0])
    else:
        checks.check_cells(values, record, *rest)


def _kernel(name: str, device: str) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        module: ModuleType = gradients
        if name in _MODULES and arguments[0].dtype != torch.float64:
            # Imported late: Triton is absent from many machines, and slow to import on the others.
            module = importlib.import_module(f"tiedstate.ops.{device}.{_MODULES[name]}")
        records = _records(name, *arguments)
        _check(name, *records)
        results = getattr(module, name)(*records)
        # Traced code relies on the strides that `_result_shapes` promises.
        return results if isinstance(results, Tensor) else tuple(result.contiguous() for result in results)

    return run


def _result_shapes(name: str) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        values, record, *rest = _records(name, *arguments)
        if name == "traverse":
            return tuple(Posteriors.blank(values, record, rest[0]))
        if name == "count_arcs":
            return *Posteriors.blank(values, record, rest[0]), values.new_empty(len(record.arc_sources))
        if name == "score":
            return values.new_empty(rest[1].cells)
        if name == "score_gradients":
            reals = values, record.coefficients, record.constants, record.log_weights
            return tuple(values.new_empty(part.shape) for part in reals)
        if name == "best_gaussians":
            return values.new_empty(len(values), rest[1], dtype=torch.int64), values.new_empty(
                len(values), rest[1]
            )
        sums = values.new_empty(len(record.constants), 1 + 2 * values.shape[1], dtype=torch.float64)
        return sums, sums.new_empty(len(record.log_weights))

    return run


def _keep_inputs(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
    frames, mixtures, *indices, cells, width = inputs
    ctx.save_for_backward(frames, *mixtures, *indices)
    ctx.sizes = cells, width


def _score_gradients(ctx: Any, upstream: Tensor) -> tuple[Any, ...]:
    frames, *rest = ctx.saved_tensors
    parts = len(PackedMixtures._fields)
    of_frames, of_coefficients, of_constants, of_weights = operators.score_gradients(
        frames, rest[:parts], *rest[parts:], *ctx.sizes, upstream
    )
    return of_frames, [of_coefficients, of_constants, None, None, of_weights], *[None] * 6


def _keep_posteriors(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
    ctx.save_for_backward(output[1], inputs[2], inputs[4])
    ctx.mark_non_differentiable(*output[1:])


def _posteriors_as_gradient(ctx: Any, upstream: Tensor, *_: Tensor) -> tuple[Any, ...]:
    return _by_cell(upstream, *ctx.saved_tensors), [None] * len(Graphs._fields), *[None] * 6


def _by_cell(upstream: Tensor, posteriors: Tensor, frame_offsets: Tensor, cell_offsets: Tensor) -> Tensor:
    cells = torch.arange(len(posteriors), device=posteriors.device)
    # Spare cells count as the last sequence's, and their posteriors are zero.
    by_cell = upstream[torch.searchsorted(cell_offsets[frame_offsets[1:-1]], cells, right=True)]
    return posteriors * by_cell.to(posteriors.dtype)


for _name, _schema in _SCHEMAS.items():
    torch.library.define(f"tiedstate::{_name}", _schema)
    torch.library.register_fake(f"tiedstate::{_name}", _result_shapes(_name))
    for _device in ("cpu", "cuda"):
        torch.library.impl(f"tiedstate::{_name}", _device, _kernel(_name, _device))
torch.library.register_autograd("tiedstate::score", _score_gradients, setup_context=_keep_inputs)
torch.library.register_autograd(
    "tiedstate::traverse", _posteriors_as_gradient, setup_context=_keep_posteriors
)

operators: Any = torch.ops.tiedstate

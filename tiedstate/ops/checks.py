"""What the kernels take on trust. Lengths are checked on every device, and indices on the CPU."""

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.ops.mixtures import PackedMixtures
from tiedstate.ops.trellis import Band, Graphs


def check_cells(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, *per_cell: Tensor
) -> None:
    check_states(frames, mixtures, node_states)
    _check_band(band, len(node_states), "node_states")
    _require(len(frames) == len(band.first), f"{len(band.first)} frames, as in the band, not {len(frames)}")
    for values in per_cell:
        _require_length("the values for the cells", values, band.cells)


def check_states(frames: Tensor, mixtures: PackedMixtures, states: Tensor) -> None:
    gaussians, dims = mixtures.coefficients.shape[:2]
    _require(frames.shape[1:] == (dims,), f"frames of {dims} dimensions, not shape {tuple(frames.shape)}")
    _require_length("the variances", mixtures.constants, gaussians)
    _require_length("row_weights", mixtures.log_weights, len(mixtures.row_gaussians))
    _require_offsets("row_offsets", mixtures.row_offsets, len(mixtures.row_gaussians), least_step=1)
    _require_indices("row_gaussians", mixtures.row_gaussians, gaussians)
    _require_indices(
        "the states", states, len(mixtures.row_offsets) - 1, " Leave out any padding, such as -100."
    )


def check_trellis(scores: Tensor, graphs: Graphs, band: Band) -> None:
    nodes = len(graphs.start)
    for name, count in (("start", nodes), ("final", nodes), ("loop", nodes), ("arc_offsets", nodes + 1)):
        _require_length(f"Graphs.{name}", getattr(graphs, name), count)
    _require_length("Graphs.arc_weights", graphs.arc_weights, len(graphs.arc_sources))
    _require_offsets("Graphs.arc_offsets", graphs.arc_offsets, len(graphs.arc_sources), least_step=0)
    _require_indices("Graphs.arc_sources", graphs.arc_sources, nodes)
    _require_length("the scores", scores, band.cells)
    _check_band(band, nodes, "the graphs")
    _require_offsets("Band.frame_offsets", band.frame_offsets, len(band.first), least_step=1)


def _check_band(band: Band, nodes: int, source: str) -> None:
    _require_length("Band.cell_offsets", band.cell_offsets, len(band.first) + 1)
    _require(band.width >= 1 or not len(band.first), f"a Band.width of 1 or more, not {band.width}")
    _require_offsets("Band.cell_offsets", band.cell_offsets, band.cells, least_step=1, may_end_early=True)
    _require_indices("Band.first", band.first, nodes, f" That is the number of nodes in {source}.")
    if band.first.is_cpu:
        last = _last_node(band.first.numpy(), band.cell_offsets.numpy())
        _require(
            last < nodes, f"{last + 1} nodes or more in {source}, as the band reaches so far, not {nodes}"
        )


def _require(holds: bool, expected: str) -> None:
    if not holds:
        raise ValueError(f"expected {expected}")


def _require_length(name: str, values: Tensor, count: int) -> None:
    _require(values.shape == (count,), f"{name} to have shape ({count},), not {tuple(values.shape)}")


def _require_integers(name: str, values: Tensor) -> None:
    is_plain = values.ndim == 1 and values.dtype in (torch.int64, torch.int32)
    _require(is_plain, f"{name} to be a vector of int64, not {values.dtype} of shape {tuple(values.shape)}")


def _require_indices(name: str, values: Tensor, count: int, hint: str = "") -> None:
    _require_integers(name, values)
    if values.is_cpu and len(values):
        low, high = map(int, values.aminmax())
        _require(low >= 0 and high < count, f"{name} from 0 to under {count}, not {low} to {high}.{hint}")


def _require_offsets(
    name: str, values: Tensor, end: int, least_step: int, may_end_early: bool = False
) -> None:
    _require_integers(name, values)
    _require(len(values) > 0, f"{name} to begin with 0")
    if values.is_cpu:
        offsets = values.numpy()
        ends_well = offsets[-1] <= end if may_end_early else offsets[-1] == end
        rises = offsets.min() >= 0 and (np.diff(offsets) >= least_step).all()
        _require(bool(offsets[0] == 0 and ends_well and rises), f"{name} to rise from 0 to {end}")


@kernel
def _last_node(first: Array, cell_offsets: Array) -> int:
    last = -1
    for frame in range(len(first)):
        last = max(last, first[frame] + cell_offsets[frame + 1] - cell_offsets[frame] - 1)
    return last

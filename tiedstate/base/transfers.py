"""Copies between the host and a device."""

import torch
from torch import Tensor

from tiedstate.base.jit import Array


def send(values: Tensor | Array, device: torch.device) -> Tensor:
    """Copy to the device, if it is elsewhere, without making the host wait."""
    values = torch.as_tensor(values)
    if device.type == "cuda" and values.device.type == "cpu":
        return values.pin_memory().to(device, non_blocking=True)
    return values.to(device)


def fetch(*values: Tensor) -> list[Tensor]:
    """Small tensors of one device on the host, for one wait. They travel as float64."""
    joined = torch.cat([tensor.flatten().double() for tensor in values]).cpu()
    parts = joined.split([tensor.numel() for tensor in values])
    return [part.view(given.shape).to(given.dtype) for part, given in zip(parts, values, strict=True)]

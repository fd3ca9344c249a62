"""Sparing the page faults of large arrays."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.derivatives import is_transformed
from satprecode._utils.limits import require_memory


@functools.cache
def keep_chunk_memory() -> None:
    """Let each chunk reuse the last one's memory, which spares a tenth of its time in page faults.

    glibc returns free memory to the system beyond twice the largest block, of up to 32 MiB, that it
    has ever freed. So free one such block. It is never touched, and elsewhere does nothing.
    """
    np.empty(30 * 2**20, np.uint8)


def empty_complex(shape: tuple[int, ...], device: torch.device) -> Tensor:
    """Room for a precoder. NumPy asks the system for huge pages, which PyTorch does not."""
    require_memory(1.1 * 16 * math.prod(shape), f"the precoder {list(shape)}")
    if device.type != "cpu":
        return torch.empty(shape, dtype=torch.complex128, device=device)
    return torch.from_numpy(np.empty(shape, np.complex128))


def zeros_like_weights(weights: Tensor, shape: tuple[int, ...]) -> Tensor:
    """``weights.new_zeros(shape)``, on huge pages where NumPy can supply them."""
    ordinary = type(weights) is Tensor and weights.is_cpu and weights.dtype == torch.complex128
    if ordinary and not is_transformed():
        return torch.from_numpy(np.zeros(shape, np.complex128))
    return weights.new_zeros(shape)

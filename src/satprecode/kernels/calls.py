"""When a compiled kernel applies, and how tensors are handed to it without risk of a crash."""

import ctypes
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode.kernels.library import PLAIN, active_library, active_path

# Beyond this many users, the blocked algorithms behind torch are the faster ones.
MAX_COMPILED_USERS = 640
# Starting a thread takes about as long as this many multiplications.
_WORK_PER_THREAD = 2_000_000

Argument = Tensor | tuple[Tensor, ...] | int | float | None


class Array(NamedTuple):
    """A tensor, with the shape and type that a kernel will take it to have."""

    name: str
    tensor: Tensor
    shape: tuple[int, ...]
    dtype: torch.dtype = torch.float64

    def check(self) -> None:
        if self.tensor.dtype != self.dtype:
            raise TypeError(f"{self.name} must be {self.dtype}, not {self.tensor.dtype}")
        if self.tensor.shape != self.shape or 0 in self.shape[-1:]:
            raise ValueError(
                f"{self.name} must have the shape {list(self.shape)} with a last axis that is not "
                f"empty, but has {list(self.tensor.shape)}"
            )


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def runs_compiled(*arrays: Array, differentiable: bool = False) -> bool:
    """Check the arguments of a primitive, for both paths, and say whether it runs compiled."""
    for array in arrays:
        array.check()
    tensors = [array.tensor for array in arrays]
    return (
        active_path() != PLAIN
        and all(tensor.is_cpu and tensor.numel() for tensor in tensors)
        and (differentiable or not needs_gradient(*tensors))
    )


def call(kernel: str, work: float, *arguments: Argument) -> None:
    """Run a kernel of about ``work`` multiplications on PyTorch's threads, without the GIL.

    Inputs that are not contiguous are copied. Outputs must be, so they are always new tensors.
    """
    threads = max(1, min(torch.get_num_threads(), int(work // _WORK_PER_THREAD)))
    held = [_dense(a) for a in arguments]
    if getattr(active_library(), kernel)(*map(_to_c, [threads, *held])):
        raise MemoryError("out of memory")


def _dense(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_dense, value))
    if not isinstance(value, Tensor):
        return value
    # The imaginary part of a conjugate is negated only when it is copied. It has a stride of two,
    # so only a single number would be taken for contiguous.
    return value.resolve_neg() if value.numel() == 1 else value.contiguous()


def _to_c(value: Argument) -> object:
    if isinstance(value, tuple):
        return (ctypes.c_void_p * len(value))(*(tensor.data_ptr() for tensor in value))
    if isinstance(value, float):
        return ctypes.c_double(value)
    if isinstance(value, int):
        return ctypes.c_int64(min(value, 2**63 - 1))
    return ctypes.c_void_p(None if value is None else value.data_ptr())

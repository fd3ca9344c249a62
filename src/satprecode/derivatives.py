"""Whether PyTorch is watching a computation, and a root that is safe to differentiate."""

import torch
from torch import Tensor
from torch.autograd import forward_ad


def is_transformed() -> bool:
    """Whether operations are being recorded or rewritten, as by ``vmap``, export or forward mode.

    PyTorch has no public question for most of these, so this is the one place that asks privately.
    """
    if torch.compiler.is_compiling():
        return True
    modes = range(torch._C._len_torch_function_stack())
    return bool(
        torch._C._are_functorch_transforms_active()
        or torch._C._len_torch_dispatch_stack()
        or forward_ad._current_level >= 0
        or torch._C._is_tracing()
        # A default device is a mode too, but changes no operation on existing tensors.
        or any(type(torch._C._get_function_stack_at(n)).__name__ != "DeviceContext" for n in modes)
    )


def is_batched_gradient(gradient: Tensor) -> bool:
    """Whether a backward pass runs under the older ``vmap`` of ``is_grads_batched``."""
    return torch._C._functorch.is_legacy_batchedtensor(gradient)


def needs_gradient(*tensors: Tensor) -> bool:
    """Whether autograd would record an operation on these."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def is_differentiated(*tensors: Tensor) -> bool:
    """Whether a derivative of any kind may be taken through these."""
    return needs_gradient(*tensors) or is_transformed()


def safe_sqrt(value: Tensor) -> Tensor:
    """The root of a non-negative value. At 0, where its slope is infinite, the gradient is 0."""
    if not is_differentiated(value):
        return value.sqrt()
    positive = value > 0
    return torch.where(positive, value, 1).sqrt() * positive

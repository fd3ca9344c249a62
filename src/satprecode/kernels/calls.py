"""When a compiled kernel may run, and how tensors are handed to it without risk of a crash.

A primitive asks `runs_compiled`. A layer, a network or a solver's loop is marked with `fused_as`.
"""

import contextlib
import ctypes
import functools
import operator
import os
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from math import inf
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
import torch
from torch import Tensor, nn

from satprecode._utils.derivatives import is_batched_gradient, is_transformed, needs_gradient
from satprecode._utils.errors import SatprecodeWarning
from satprecode._utils.memory import keep_chunk_memory
from satprecode.kernels.library import VARIABLE, library_named
from satprecode.kernels.mirror import TRANSPARENT, Inspection

# Beyond this many users, the blocked algorithms behind torch are the faster ones.
MAX_COMPILED_USERS = 640
# Starting a thread takes about as long as this many multiplications.
_WORK_PER_THREAD = 2_000_000

# Rounding in float32 stays far below this share of a probe's largest output.
_PROBE_TOLERANCE = 5e-3

ORDINARY = (Tensor, nn.Parameter)
Function = TypeVar("Function", bound=Callable[..., Any])

# One entry for each open `fused_kernels` block, and the causes that have been told within them.
_open_blocks: list[None] = []
_told: list[str] = []
_thread = threading.local()


@contextlib.contextmanager
def fused_kernels() -> Iterator[None]:
    """Within this block, fused kernels stand in for the layers and solvers that are unchanged.

    `precode`, `load_method`, training, studies and `simulate` do this for you. Use it around a loop
    of your own that calls a network directly. It also works as a decorator. ``compiled_twins`` is
    another name for it.

    Example:
        >>> network, csi = DTN(), Scenario(num_users=6).sample(1)
        >>> with fused_kernels():
        ...     fast = approximate_rates(csi, network(csi))
        >>> fast.allclose(approximate_rates(csi, network(csi)), atol=1e-4)
        True
    """
    if not _open_blocks:
        keep_chunk_memory()
        _told.clear()
    _open_blocks.append(None)
    try:
        yield
    finally:
        _open_blocks.pop()


def tell(cause: str, name: str) -> None:
    """Warn that compiled code steps aside. Within `fused_kernels`, only the first cause is told."""
    if not (_open_blocks and _told):
        _told.append(cause)
        note = f"{cause}, so {name} runs as written, without its faster compiled form"
        warnings.warn_explicit(note, SatprecodeWarning, "satprecode", 0)  # With no source line


class Mirror:
    """The modules whose code some compiled code repeats. ``mirror.py`` says what is checked.

    Args:
        name: what to call the plain code in a warning.
        modules: their names, without the package's.
    """

    mirrored: ClassVar[set[str]] = set()

    def __init__(self, name: str, *modules: str) -> None:
        self.name = name
        self.modules = [f"satprecode.{module}" for module in dict.fromkeys(modules)]
        self._seen: Inspection | None = None
        self._told: str | None = None
        Mirror.mirrored.update(self.modules)

    def change(self) -> str | None:
        """The name of something that has changed, if anything has."""
        seen = self._seen
        if seen is None or not _is_current(seen):
            seen = self._seen = Inspection(self.modules)
        return seen.changes[0] if seen.changes else None

    def holds(self) -> bool:
        """Whether the compiled form may run. A new reason why it may not is told."""
        change = self.change()
        if change is not None and change != self._told:
            tell(f"{change.replace('satprecode.', '')} has changed", self.name)
        self._told = change
        return change is None


def _is_current(seen: Inspection) -> bool:
    try:
        present = list(map(operator.call, seen.readers))
        return seen.namespaces == seen.copies and present == seen.record
    except (RuntimeError, ValueError):  # A name now holds an array.
        return False


class FusedKernel:
    """The compiled form of the function that is marked ``@fused_as(name)``.

    Args:
        name: that of the C++ kernel.
        run: takes the function's arguments, and returns None where the kernel does not apply.
        probe: from the function's first argument, makes small arguments on which to compare both.
        mirror: the code that the kernel repeats.
    """

    named: ClassVar[dict[str, "FusedKernel"]] = {}

    def __init__(
        self, name: str, run: Callable[..., Any], probe: Callable[[Any], Any], mirror: Mirror
    ) -> None:
        self.run = run
        self.probe = probe
        self.mirror = mirror
        self._verdicts: weakref.WeakKeyDictionary[Any, dict[Any, bool]] = (
            weakref.WeakKeyDictionary()
        )
        FusedKernel.named[name] = self

    def agrees_with(self, plain: Callable[..., Any], first: Any = None, *_: Any) -> bool:
        """Whether both give the same on the probe, tried once for each module and each library."""
        verdicts = self._verdicts.setdefault(first if isinstance(first, nn.Module) else plain, {})
        library = active_library()
        if library not in verdicts:
            with torch.no_grad():
                arguments = self.probe(first)
                result = self.run(*arguments)
                if result is None:
                    return False
                verdicts[library] = _agree(result, as_written(plain, *arguments))
            if not verdicts[library]:
                tell("the compiled and the plain code differ on a test input", self.mirror.name)
        return verdicts[library]


def _agree(ours: Any, theirs: Any) -> bool:
    """For tensors, or tuples that hold some."""
    if not isinstance(ours, Tensor):
        return not isinstance(ours, tuple) or all(map(_agree, ours, theirs))
    limit = _PROBE_TOLERANCE * theirs.abs().max()
    return ours.shape == theirs.shape and not ((ours - theirs).abs().nan_to_num(inf) > limit).any()


def fused_as(name: str) -> Callable[[Function], Function]:
    """Within `fused_kernels`, the C++ kernel ``name`` runs in place of this function's body.

    The body runs wherever the kernel does not apply, and as soon as any code that it repeats is
    edited or patched. To step through the body, set ``SATPRECODE_KERNELS=torch``. The kernel's call
    is the `FusedKernel` of that name in ``satprecode/fused/``.
    """

    def decorate(plain: Function) -> Function:
        def fused_or_plain(*arguments: Any, **named: Any) -> Any:
            is_wanted = can_run() and _open_blocks and not getattr(_thread, "plain", False)
            if is_wanted and not torch.is_autocast_enabled("cpu"):
                kernel = FusedKernel.named[name]
                result = kernel.run(*arguments, **named) if kernel.mirror.holds() else None
                if result is not None and kernel.agrees_with(plain, *arguments):
                    return result
            return plain(*arguments, **named)

        TRANSPARENT.add(fused_or_plain.__code__)
        return cast(Function, functools.update_wrapper(fused_or_plain, plain))

    return decorate


def as_written(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function with no fused kernel standing in for anything that it calls."""
    before = getattr(_thread, "plain", False)
    _thread.plain = True
    try:
        return function(*arguments)
    finally:
        _thread.plain = before


class Argument(NamedTuple):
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


def active_library() -> ctypes.CDLL | None:
    """The compiled kernels that are in use, if any are."""
    return library_named(os.environ.get(VARIABLE, ""))


def are_readable(*tensors: Tensor) -> bool:
    """Whether these are ordinary tensors, whose memory a kernel can read."""
    return all(type(t) in ORDINARY and t.is_cpu and t.numel() for t in tensors)


def can_run(*tensors: Tensor) -> bool:
    """Whether there is compiled code, and it may take these tensors now."""
    return not is_transformed() and active_library() is not None and are_readable(*tensors)


def runs_compiled(mirror: Mirror, *arrays: Argument, differentiable: bool = False) -> bool:
    """Check the arguments of a primitive, for both paths, and say whether it runs compiled."""
    for array in arrays:
        array.check()
    tensors = [array.tensor for array in arrays]
    return can_run(*tensors) and (differentiable or not needs_gradient(*tensors)) and mirror.holds()


def needs_plain_backward(*gradients: Tensor | None) -> bool:
    """Whether a backward pass is itself differentiated or batched, unlike a compiled one."""
    given = [gradient for gradient in gradients if gradient is not None]
    return torch.is_grad_enabled() or not can_run(*given) or any(map(is_batched_gradient, given))


def plain_gradients(
    function: Callable[..., Sequence[Tensor]],
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor | None],
) -> list[Tensor | None]:
    """The backward pass of ``function(*inputs)`` by autograd, which can be differentiated again."""
    again = torch.is_grad_enabled()
    with torch.enable_grad():
        # Views, because one input may have been made from another.
        inputs = [tensor.view_as(tensor) for tensor in inputs]
        pairs = [p for p in zip(function(*inputs), gradients, strict=True) if p[1] is not None]
    outputs, given = zip(*pairs, strict=True)
    wanted = [tensor for tensor in inputs if tensor.requires_grad]
    found = iter(torch.autograd.grad(outputs, wanted, given, create_graph=again, allow_unused=True))
    return [next(found) if tensor.requires_grad else None for tensor in inputs]


def empty_real(shape: tuple[int, ...]) -> Tensor:
    """Room for a kernel's result. NumPy asks the system for huge pages, which PyTorch does not."""
    return torch.from_numpy(np.empty(shape))


def pointers(tensors: Sequence[Tensor]) -> ctypes.Array[ctypes.c_void_p]:
    """An argument for `call`, of contiguous tensors that the caller keeps alive."""
    return (ctypes.c_void_p * len(tensors))(*map(Tensor.data_ptr, tensors))


def call(kernel: str, work: float, *arguments: object) -> None:
    """Run a kernel of about ``work`` multiplications on PyTorch's threads, without the GIL.

    Inputs that are not contiguous are copied. Outputs must be, so they are always new tensors.
    """
    threads = max(1, min(torch.get_num_threads(), int(work // _WORK_PER_THREAD)))
    held: list[Tensor] = []
    given: list[object] = [ctypes.c_int64(threads)]
    for value in arguments:
        if isinstance(value, Tensor):
            held.append(_dense(value))
            given.append(ctypes.c_void_p(held[-1].data_ptr()))
        elif isinstance(value, tuple):
            held += map(_dense, value)
            given.append(pointers(held[len(held) - len(value) :]))
        elif isinstance(value, float):
            given.append(ctypes.c_double(value))
        elif isinstance(value, int):
            given.append(ctypes.c_int64(min(value, 2**63 - 1)))
        else:
            given.append(value)
    if getattr(active_library(), kernel)(*given):
        raise MemoryError("out of memory")


def _dense(tensor: Tensor) -> Tensor:
    # The imaginary part of a conjugate is negated only when it is copied.
    return tensor.resolve_neg().contiguous() if tensor.is_neg() else tensor.contiguous()


def check_starts(start: Tensor, items: int) -> None:
    """A kernel trusts where each satellite's items begin, so that is checked here."""
    if (
        start.dtype != torch.int64
        or start[[0, -1]].tolist() != [0, items]
        or (start.diff() < 0).any()
    ):
        raise ValueError("the starts must rise from 0 to the number of items")

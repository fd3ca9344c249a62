"""Whether a module is made exactly as its constructor makes it, with no hook, patch or swap."""

import functools
import itertools
import operator
import threading
import weakref
from collections.abc import Hashable, Iterator
from typing import Any, cast

import torch
from torch import Tensor, nn

from satprecode.kernels.calls import ORDINARY, pointers, tell

# PyTorch has no public list of a module's hooks. Its own fast paths read these too.
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
_MEMBERS = ("_parameters", "_buffers", "_modules")
# The kernels read these settings on every call, or do not depend on them.
_FREE_SETTINGS = (
    *("training", "arguments", "trains_pooled", "fairness"),
    *("link_boost", "weight_power", "snr_offset_db", "beamwidths"),
)
# A head must fill whole vectors of the widest instruction set.
_HEAD_MULTIPLE = 16
_lock = threading.Lock()
_structures: weakref.WeakKeyDictionary[nn.Module, "Structure"] = weakref.WeakKeyDictionary()
_told: weakref.WeakSet[nn.Module] = weakref.WeakSet()


class Changed(Exception):
    """The module is not what its kernel was written for. The message says where."""


def has_hooks(module: nn.Module) -> bool:
    """Whether this module has a hook. If PyTorch does not say, it is taken to have one."""
    return any(vars(module).get(name, True) for name in _HOOKS)


def _all_modules_have_hooks() -> bool:
    return any(getattr(nn.modules.module, f"_global{name}", True) for name in _HOOKS)


@functools.lru_cache(maxsize=16)
def _pristine(kind: type[nn.Module], **arguments: Any) -> nn.Module:
    """A new module to compare with. Making it leaves the random generator as it was."""
    with _lock, torch.random.fork_rng(devices=[]), torch.device("cpu"):
        return kind(**arguments)


def _tensors_like(module: Any, reference: nn.Module, path: str) -> Iterator[Tensor]:
    """Yield the module's tensors in the kernels' order, and raise `Changed` at any difference."""
    if type(module) is not type(reference):
        raise Changed(f"{path} is a {type(module).__name__}")
    for name in vars(module):
        if callable(getattr(type(module), name, None)):
            raise Changed(f"{path}.{name} is patched")
    if list(module._modules) != list(reference._modules):
        raise Changed(f"{path} has other layers")
    for name, value in vars(reference).items():
        is_setting = not name.startswith("_") and name not in _FREE_SETTINGS
        if is_setting and getattr(module, name, None) != value:
            raise Changed(f"{path}.{name} has changed")
    for name, like in (*reference._buffers.items(), *reference._parameters.items()):
        tensor: Any = getattr(module, name, None)
        if tensor is None and like is None:
            continue
        is_dense = type(tensor) in ORDINARY and tensor.layout == torch.strided
        if not is_dense or like is None or tensor.shape != like.shape:
            raise Changed(f"{path}.{name} has changed")
        yield tensor
    for name, child in reference.named_children():
        own = getattr(module, name)
        if isinstance(own, nn.Module) and has_hooks(own):
            raise Changed(f"{path}.{name} has a hook")
        yield from _tensors_like(own, child, f"{path}.{name}")


class Structure:
    """A module that is made like ``reference``. The constructor raises `Changed` otherwise.

    Hooks on the module itself do not matter, since they run around its fused kernel.

    Attributes:
        arguments: those of its constructor.
        tensors: its buffers and parameters, a module's own before those of its children.
        readable: whether the kernels can read them all.
        argument: the tensors, for a kernel.
    """

    def __init__(self, module: nn.Module, reference: nn.Module) -> None:
        if _all_modules_have_hooks():
            raise Changed("all modules have a hook")
        self.reference = reference
        self.arguments: Any = reference.arguments
        self.tensors = tuple(_tensors_like(module, reference, type(module).__name__))
        self.readable = all(t.dtype == torch.float32 and t.is_cpu for t in self.tensors)
        is_contiguous = all(map(Tensor.is_contiguous, self.tensors))
        self.argument = pointers(self.tensors) if is_contiguous and self.readable else self.tensors

        # All that `is_current` compares. It must not refer to the module, which it would keep.
        self._children = list(module.modules())[1:]
        attributes = [vars(one) for one in (module, *self._children)]
        self._hooks = [own[name] for own in attributes[1:] for name in _HOOKS]
        self._members = [own[name] for own in attributes for name in _MEMBERS if own[name]]
        self._attributes = attributes
        self._copies = list(map(dict, attributes))
        self._objects = self._present_objects()
        # These keep the memory of the tensors, so that no other tensor can take its address.
        self._aliases = [tensor.detach() for tensor in self.tensors]
        self._addresses = list(map(Tensor.data_ptr, self.tensors))

    def _present_objects(self) -> list[Any]:
        members = itertools.chain.from_iterable(map(dict.values, self._members))
        return [*members, *map(type, self._children)]

    def is_current(self) -> bool:
        """Whether every part is still the very object that was checked, and has gained no hook."""
        objects = self._present_objects()
        try:
            return (
                self._attributes == self._copies
                and len(objects) == len(self._objects)
                and all(map(operator.is_, objects, self._objects))
                and not any(self._hooks)
                and not _all_modules_have_hooks()
                and list(map(Tensor.data_ptr, self.tensors)) == self._addresses
                and all(map(Tensor.is_set_to, self.tensors, self._aliases))
            )
        except (RuntimeError, ValueError):  # A setting is now an array, or a tensor has moved.
            return False


def structure_of(module: Any, kind: Any) -> Structure:
    """Raises `Changed` unless the module is what ``kind(**module.arguments)`` makes."""
    structure = _structures.get(module)
    if type(module) is not kind:
        raise Changed(f"the {kind.__name__} is a {type(module).__name__}")
    if structure is None or not structure.is_current():
        try:
            reference = _pristine(cast(Hashable, kind), **module.arguments)
            structure = _structures[module] = Structure(module, reference)
        except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise Changed("a module has other parts") from error
        _told.discard(module)
    return structure


def structure_for_kernel(module: nn.Module, kind: type[nn.Module]) -> Structure | None:
    """The structure, if the kernel of ``kind`` can take the module. A change is told once."""
    arguments: Any = getattr(module, "arguments", {})
    if arguments.get("width", 0) % (arguments.get("heads", 1) * _HEAD_MULTIPLE):
        return None
    try:
        structure = structure_of(module, kind)
    except Changed as change:
        if module not in _told:
            _told.add(module)
            tell(str(change), kind.__name__)
        return None
    return structure if structure.readable else None

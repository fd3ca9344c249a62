"""What a module must be made of for a twin to know it, and a quick check that it still is."""

import copy
import operator
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from satprecode.kernels.calls import ORDINARY, pointers

# PyTorch has no public list of a module's hooks. Its own fast paths read these too.
_HOOKS = ("_forward_hooks", "_forward_pre_hooks", "_backward_hooks", "_backward_pre_hooks")
_MEMBERS = ("_parameters", "_buffers", "_modules")


class Part(NamedTuple):
    """A module of exactly this class.

    Attributes:
        members: its tensors' shapes and its children, by name and in the twin's order.
        settings: attributes that must have these values.
    """

    kind: type
    members: Mapping[str, "Part | tuple[int, ...]"]
    settings: Mapping[str, Any] = {}


class Changed(Exception):
    """The module is not what its twin was written for. The message says where."""


def linear(inputs: int, outputs: int) -> Part:
    return Part(nn.Linear, {"weight": (outputs, inputs), "bias": (outputs,)})


def series(kind: type, parts: list[Part]) -> Part:
    return Part(kind, {str(place): part for place, part in enumerate(parts)})


def hooks_of(module: nn.Module) -> list[Mapping[int, Any]]:
    return [vars(module)[name] for name in _HOOKS]


def hooks_of_all_modules() -> list[Mapping[int, Any]]:
    return [getattr(nn.modules.module, f"_global{name}") for name in _HOOKS]


def patched_method(module: nn.Module) -> str | None:
    """A method that has been replaced on this one module."""
    return next((name for name in vars(module) if callable(getattr(type(module), name, 0))), None)


def _walk(module: Any, part: Part, path: str) -> Iterator[nn.Module | Tensor]:
    """The modules and tensors of ``part``, each module before its members."""
    if type(module) is not part.kind or not isinstance(module, nn.Module):
        raise Changed(f"{path} is a {type(module).__name__}")
    if method := patched_method(module):
        raise Changed(f"{path}.{method} is patched")
    for name, value in part.settings.items():
        if getattr(module, name, None) != value:
            raise Changed(f"{path}.{name} has changed")
    is_series = isinstance(module, nn.Sequential | nn.ModuleList)
    if is_series and list(vars(module)["_modules"]) != list(part.members):
        raise Changed(f"{path} has other layers")
    yield module
    for name, member in part.members.items():
        own = getattr(module, name, None)
        if isinstance(member, Part):
            if isinstance(own, nn.Module) and any(hooks_of(own)):
                raise Changed(f"{path}.{name} has a hook")
            yield from _walk(own, member, f"{path}.{name}")
        elif type(own) in ORDINARY and own.layout == torch.strided and own.shape == member:  # type: ignore[union-attr]
            yield own  # type: ignore[misc]
        else:
            raise Changed(f"{path}.{name} has changed")


class Anatomy:
    """The tensors of a module that fits ``part``. The constructor raises `Changed` otherwise.

    Hooks on the module itself do not matter, since they run around its twin.

    Attributes:
        tensors: in the order of ``part``.
        readable: whether the kernels can read them all.
        argument: the tensors, for a kernel.
    """

    def __init__(self, module: nn.Module, part: Part) -> None:
        if any(hooks_of_all_modules()):
            raise Changed("all modules have a hook")
        found = list(_walk(module, part, type(module).__name__))
        self.part, self._kind = part, type(module)
        self.tensors = tuple(one for one in found if isinstance(one, Tensor))
        self.readable = all(t.dtype == torch.float32 and t.is_cpu for t in self.tensors)
        modules = [one for one in found if isinstance(one, nn.Module)]
        self._inner, self._attributes = modules[1:], list(map(vars, modules))
        self._readers = [
            operator.itemgetter(
                *[*_HOOKS, *_MEMBERS, *own.settings, *own.members.keys() & vars(one)]
            )
            for one, own in zip(modules, _modules_of(part), strict=True)
        ]
        self._hooks = [*hooks_of_all_modules(), *chain(*map(hooks_of, self._inner))]
        self._members = [own[name] for own in self._attributes for name in _MEMBERS if own[name]]
        # These keep the memory of the tensors, so that no other tensor can take its address.
        self._aliases = [tensor.detach() for tensor in self.tensors]
        self._objects = list(self._present_objects())
        self._numbers = self._present_numbers()
        dense = all(map(Tensor.is_contiguous, self.tensors))
        self.argument = pointers(self.tensors) if dense and self.readable else self.tensors

    def _present_objects(self) -> Iterator[Any]:
        attributes = chain.from_iterable(map(operator.call, self._readers, self._attributes))
        members = chain.from_iterable(map(dict.values, self._members))
        return chain(attributes, members, map(type, self._inner))

    def _present_numbers(self) -> list[int]:
        """A patched method shows in the number of a module's attributes."""
        sizes = map(len, chain(self._attributes, self._members))
        return [*sizes, *map(Tensor.data_ptr, self.tensors)]

    def still_fits(self, module: nn.Module) -> bool:
        """Whether every part is the very object that was checked, and has gained no hook."""
        try:
            return (
                type(module) is self._kind
                and all(map(operator.is_, self._present_objects(), self._objects))
                and not any(self._hooks)
                and self._present_numbers() == self._numbers
                and all(map(Tensor.is_set_to, self.tensors, self._aliases))
            )
        except (KeyError, RuntimeError):  # An attribute is gone, or a tensor is on another device.
            return False


def _modules_of(part: Part) -> Iterator[Part]:
    yield part
    for member in part.members.values():
        if isinstance(member, Part):
            yield from _modules_of(member)


def with_tensors(module: nn.Module, part: Part, tensors: Iterator[Tensor]) -> nn.Module:
    """A shallow copy of a module of ``part``, with other tensors in the place of its own."""
    replica = copy.copy(module)
    for name, member in part.members.items():
        inner = isinstance(member, Part)
        vars(replica)[name] = (
            with_tensors(getattr(module, name), member, tensors) if inner else next(tensors)  # type: ignore[arg-type]
        )
    return replica

"""A module's settings, and plain values for checkpoints, so that opening one runs no code."""

import contextlib
import numbers
import os
from collections import Counter, OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

# What PyTorch's restricted loader builds, besides containers and tensors.
_PLAIN = (type(None), bool, str, bytes, complex, torch.Size, torch.dtype, torch.device)


class Setting:
    """A module's attribute that is one value with its hyperparameter, whichever of them is set.

    Only a subclass that changes its argument on the way to our constructor keeps the two apart.
    """

    def __init__(self, check: Callable[..., Any], *limits: Any) -> None:
        self._check = check
        self._limits = limits

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, module: Any, owner: type | None = None) -> Any:
        if module is None:
            return self
        value, recorded = vars(module)[self._name]
        latest = module.hparams.get(self._name, recorded)
        return value if latest == recorded else self._check(self._name, latest, *self._limits)

    def __set__(self, module: Any, value: Any) -> None:
        value = self._check(self._name, value, *self._limits)
        if self._name in vars(module):
            module.hparams[self._name] = value
        vars(module)[self._name] = (value, module.hparams.get(self._name))


def plain(value: Any, lost: list[str] | None = None) -> Any:
    """The value in built-in types and tensors. Raises TypeError if it has no such form.

    With a list ``lost``, a mapping's entry that has none is left out, and its key is added there.
    """
    if type(value) in _PLAIN or isinstance(value, torch.Tensor):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        kept: Any = type(value)() if type(value) in (Counter, OrderedDict) else {}
        for key, item in value.items():
            try:
                kept[plain(key)] = plain(item, lost)
            except TypeError:
                if lost is None:
                    raise
                lost.append(str(key))
        return kept
    if type(value) in (tuple, set):
        return type(value)(plain(item, lost) for item in value)
    if isinstance(value, Sequence) and not isinstance(value, str | tuple):
        return [plain(item, lost) for item in value]
    raise TypeError(type(value).__name__)


def plain_entries(values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The entries that have a plain form, in that form, and the names of the others."""
    kept = {}
    for name, value in values.items():
        with contextlib.suppress(TypeError):
            kept[name] = plain(value)
    return kept, [name for name in values if name not in kept]

"""Copies for a user's code, so that an edit in place changes nothing else."""

import copy
import dataclasses
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

Value = TypeVar("Value")


def unshared_arrays(value: Any) -> Any:
    """A copy of a tensor, an array, or a named tuple or dataclass of them. Others pass through."""
    if isinstance(value, Tensor):
        return value.clone()
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(unshared_arrays, value))
    return unshared(value) if dataclasses.is_dataclass(value) else value


def unshared(value: Value) -> Value:
    """A system or a sparse precoder that shares no array with this one."""
    twin = copy.copy(value)
    vars(twin).update({name: unshared_arrays(field) for name, field in vars(value).items()})
    return twin

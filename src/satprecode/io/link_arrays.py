"""CSI from named arrays [drop, user, satellite] or [user, satellite]."""

from pathlib import Path
from typing import Any

import numpy as np

from satprecode.errors import InputError
from satprecode.io.containers import open_container
from satprecode.io.fields import (
    AXES,
    REQUIRED,
    SPELLINGS,
    ChannelData,
    Ids,
    check_size,
    checked_values,
    match_names,
)

_AXIS_NAMES = {"d": "drop", "u": "user", "s": "satellite"}


def _numeric(path: Path, name: str, value: Any) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiub":
        raise InputError(f"{path}: {name} must be a full array of real numbers")
    if value.size == 0:
        raise InputError(f"{path}: {name} is empty")
    return value.astype(np.float64)


def _broadcast(path: Path, name: str, value: np.ndarray, size: dict[str, int]) -> np.ndarray:
    """Optional fields may be one number, or one drop's values. MATLAB adds axes of length 1."""
    shape = [size[axis] for axis in AXES[name]]
    if name.removesuffix("_deg") in REQUIRED:
        fits = [[1] * (3 - value.ndim) + list(value.shape) == shape, False, False]
    else:
        long = [n for n in value.shape if n != 1]
        whole, one_drop = ([n for n in axes if n != 1] for axes in (shape, shape[1:]))
        fits = [long == whole, long == one_drop, not long]
    if not any(fits):
        axes = ", ".join(_AXIS_NAMES[axis] for axis in AXES[name])
        raise InputError(
            f"{path}: {name} has shape {list(value.shape)}, but gain_db makes [{axes}] = {shape}"
        )
    return np.broadcast_to(value.reshape([shape, shape[1:], []][fits.index(True)]), shape)


def read_link_arrays(path: Path, kind: str) -> ChannelData:
    with open_container(path, kind) as variables:
        loaders = list(variables.values())
        found = match_names(path, variables, SPELLINGS)
        values = {name: _numeric(path, name, loaders[at]()) for name, at in found.items()}
    gain = values["gain_db"]
    if gain.ndim not in (2, 3):
        raise InputError(
            f"{path}: gain_db must be [drop, user, satellite] or [user, satellite], "
            f"not {list(gain.shape)}"
        )
    size = dict(zip("dus", (1, *gain.shape)[-3:], strict=True))
    check_size(path, *size.values())

    def place(name: str, index: tuple[int, ...]) -> str:
        parts = (f"{_AXIS_NAMES[axis]} {i}" for axis, i in zip(AXES[name], index, strict=True))
        return f"{', '.join(parts)} (counted from 0)"

    values = {name: _broadcast(path, name, value, size) for name, value in values.items()}
    return ChannelData(path, checked_values(path, values, place), Ids.counted(*size.values()))

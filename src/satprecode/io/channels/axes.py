"""Which axis of a file's arrays is which. Axes go by letter: see `NAMES`."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError
from satprecode.io.channels.names import AXES
from satprecode.io.channels.variables import Variable
from satprecode.io.import_report import ImportReport

NAMES = {"d": "drop", "u": "user", "s": "satellite", "a": "antenna", "f": "sample"}
_LETTERS = {name: letter for letter, name in NAMES.items()}
# What the name of a struct array says about its elements.
_HINTS = {
    "d": "drop|snapshot|trial|reali[sz]ation|run",
    "u": r"user|terminal|handset|^u[et]s?$|^rx",
    "s": "sat|^tx",
}


def parse_axes(axes: str | Sequence[str] | None) -> str | None:
    """The letters of a list of names, such as ``user,satellite,drop``."""
    if axes is None:
        return None
    given = axes.strip("[] ").split(",") if isinstance(axes, str) else axes
    words = (str(word).strip().lower().removesuffix("s") for word in given)
    names = [check_choice("each of the axes", word, _LETTERS) for word in words]
    if len(set(names)) < len(names):
        raise InputError(f"the axes {', '.join(names)} name one twice")
    return "".join(_LETTERS[name] for name in names)


def spelt(letters: str) -> str:
    return f"[{', '.join(NAMES[letter] for letter in letters)}]"


def _hinted(name: str) -> str | None:
    found = [axis for axis, pattern in _HINTS.items() if re.search(pattern, name.lower())]
    return found[0] if len(found) == 1 else None


def link_order(report: ImportReport, name: str, variable: Variable, given: str | None) -> str:
    """The letter of each axis of a field that has a value for every link."""
    path, shape = report.path, variable.values.shape
    outer = variable.outer
    if given is not None:
        if set(given) - set("dus"):
            raise report.error("only coefficients have antennas and samples as axes")
        return fitted_order(path, name, shape, given)
    inner = len(shape) - len(outer)
    hints = [_hinted(label) if outer.count(label) == 1 else None for label in outer]
    if outer and inner == 2 and not {"u", "s"} & set(hints):
        return "d" * len(outer) + "us"
    if outer and len(shape) <= 3 and (any(hints) or inner):
        wanted = "dus" if len(shape) == 3 or "d" in hints else "us"
        rest = [axis for axis in wanted if axis not in hints]
        if len(rest) == len(shape) - sum(map(bool, hints)) and (len(rest) == 1 or hints[0] == "d"):
            return "".join(hint or rest.pop(0) for hint in [*hints, *[None] * inner])
        raise report.error(
            f"{outer[0]} gives {name} the shape {list(shape)}, and does not tell which "
            "axis is which; give their order with --axes, such as satellite,user"
        )
    if len(shape) not in (2, 3):
        raise report.error(
            f"{name} must be [drop, user, satellite] or [user, satellite], not "
            f"{list(shape)}; a list of links needs the fields user and satellite, or give --axes"
        )
    if shape[-1] > shape[-2] > 1:
        report.warn(
            f"{name} {list(shape)} is read as {spelt('dus'[-len(shape) :])}, which makes more "
            "satellites than users; --axes gives another order, or confirms this one"
        )
    return "dus"[-len(shape) :]


def fitted_order(path: Path, name: str, shape: tuple[int, ...], given: str) -> str:
    """``given``, without the last axes where MATLAB has dropped them for their length of 1."""
    if any(size != 1 for size in shape[len(given) :]):
        raise InputError(f"{path}: {name} has shape {list(shape)}, which is not {spelt(given)}")
    return given[: len(shape)]


def in_order(values: np.ndarray, order: str, wanted: str) -> np.ndarray:
    """``values`` with the axes ``wanted``. Repeated first axes are joined in column order."""
    values = values.reshape(values.shape[: len(order)])
    if (repeats := order.count("d")) > 1:
        values = np.moveaxis(values, range(repeats), range(repeats)[::-1])
        values = values.reshape(-1, *values.shape[repeats:])
        order = order[repeats - 1 :]
    missing = "".join(axis for axis in wanted if axis not in order)
    values = values[(..., *[None] * len(missing))]
    return values.transpose([(order + missing).index(axis) for axis in wanted])


def broadcast(
    report: ImportReport, name: str, variable: Variable, order: str, size: dict[str, int]
) -> np.ndarray:
    """An optional field on its own axes, in a file whose axes come in ``order``.

    It may be whole, one number, one drop's values, or one value a drop.
    """
    values, axes = variable.values, AXES[name]
    known = order[: len(variable.outer)]
    long = [n for n in values.shape[len(known) :] if n != 1]
    free = "".join(axis for axis in order if axis in axes and axis not in known and size[axis] > 1)
    readings = dict.fromkeys([free, free.replace("d", ""), "d" * ("d" in free), ""])
    fits = [reading for reading in readings if [size[axis] for axis in reading] == long]
    wanted = [size[axis] for axis in axes]
    lead = values.shape[: len(known)]
    lead_fits = all(
        size[axis] == math.prod(n for n, own in zip(lead, known, strict=False) if own == axis)
        for axis in known[: len(lead)]
    )
    if not fits or len(known) < len(variable.outer) or not lead_fits:
        raise report.error(
            f"{name} has shape {list(values.shape)}, but the links make {spelt(axes)} = {wanted}"
        )
    if len(fits) > 1 and len(np.unique(values)) > 1:
        report.warn(
            f"{name} is read as {spelt(fits[0])}, but its shape fits {spelt(fits[1])} too; save it "
            f"whole, as {spelt(free)}, to settle it"
        )
    values = in_order(values.reshape([*lead, *long]), known + fits[0], "dus")
    first = values[tuple(slice(None) if axis in axes else slice(1) for axis in "dus")]
    if not np.array_equal(np.broadcast_to(first, values.shape), values, equal_nan=True):
        raise report.error(f"{name} differs between the links of one {NAMES[axes[-1]]}")
    return np.broadcast_to(first.reshape([first.shape["dus".index(a)] for a in axes]), wanted)

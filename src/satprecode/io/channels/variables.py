"""Finding our fields among a file's variables: loose, in structs, in struct arrays or in cells."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satprecode._utils.errors import InputError
from satprecode.io.channels.containers import Struct
from satprecode.io.channels.names import ANCHORS, IDS, SETTINGS, field_named, is_main_spelling
from satprecode.io.import_report import ImportReport

_MAX_DEPTH = 6


class Variable(NamedTuple):
    """A field's values.

    Attributes:
        values: with the axes of the struct arrays and cells around the field first.
        outer: for each of those axes, the name of its struct array or cell.
    """

    values: np.ndarray
    outer: tuple[str, ...] = ()


class Found(NamedTuple):
    """A variable's place, as the names down to it, and what loads it."""

    place: tuple[str, ...]
    load: Callable[[], Variable]

    def __str__(self) -> str:
        return ".".join(self.place)

    @property
    def name(self) -> str:
        """Its own, or with its struct's if only that makes it a field, as in ``users.position``."""
        *parents, own = self.place
        return own if field_named(own) or not parents else parents[-1].rstrip("s") + own


def _stack(path: Path, name: str, shape: tuple[int, ...], items: list[Variable]) -> Variable:
    """The elements of a struct array or a cell array, given in MATLAB's column order, as one."""
    if len(items) == 1:
        return items[0]
    squeezed = [item.values.squeeze() for item in items]
    if len({(values.shape, item.outer) for values, item in zip(squeezed, items, strict=True)}) > 1:
        raise InputError(f"{path}: the elements of {name} differ in size; use a table")
    long = [size for size in shape if size > 1]
    inner = items[0].values.shape if squeezed[0].ndim > 1 or items[0].outer else squeezed[0].shape
    stacked = np.stack(squeezed).reshape(*long[::-1], *inner)
    values = np.moveaxis(stacked, range(len(long)), range(len(long))[::-1])
    return Variable(values, (name,) * len(long) + items[0].outer)


def _variable(path: Path, name: str, value: Any) -> Variable:
    if isinstance(value, np.ndarray) and value.dtype == object and value.size:
        items = [_variable(path, name, item) for item in value.ravel("F")]
        return _stack(path, name, value.shape, items)
    if type(value) is not np.ndarray:
        what = value if isinstance(value, str) else "an object, a struct or a sparse matrix"
        raise InputError(f"{path}: {name} must be a full array of numbers, but is {what}")
    return Variable(value)


def _walk(path: Path, node: Any, place: tuple[str, ...]) -> Iterator[Found]:
    """Every variable under a node."""
    if len(place) > _MAX_DEPTH:
        return
    if isinstance(node, Struct):
        for name, load in node.items():
            inner: list[Found] = []
            if name in node.nested:
                with suppress(Exception):  # What cannot be read matters only if it is a field.
                    inner = list(_walk(path, load(), (*place, name)))
            yield from inner or [Found((*place, name), partial(_loaded, path, name, load))]
    elif isinstance(node, np.ndarray) and node.dtype == object and node.size:
        elements = [{f.place: f for f in _walk(path, item, place)} for item in node.ravel("F")]
        for key in elements[0]:
            if all(key in element for element in elements):
                loads = [element[key].load for element in elements]
                yield Found(key, partial(_gathered, path, place[-1], node.shape, loads))


def _loaded(path: Path, name: str, load: Callable[[], Any]) -> Variable:
    return _variable(path, name, load())


def _gathered(
    path: Path, name: str, shape: tuple[int, ...], loads: list[Callable[[], Variable]]
) -> Variable:
    return _stack(path, name, shape, [load() for load in loads])


def _from_elsewhere(report: ImportReport, field: str, found: list[Found]) -> list[Found]:
    """A setting in another struct than the channel's counts if it is a single number."""
    usable = len(found) == 1
    try:
        values = found[0].load().values
        usable &= values.size == 1 and values.dtype.kind in "fiu"
    except InputError:
        usable = False
    places = " and ".join(map(str, found))
    if usable:
        report.warn(f"{places} is used as {field}")
        return found
    report.warn(f"{places} is not beside the channel's fields, and is ignored")
    report.left_out |= dict.fromkeys(map(str, found), "not beside the channel's fields")
    return []


def find_variables(report: ImportReport, root: Struct) -> tuple[dict[str, Found], list[Found]]:
    """Our fields by name, and all variables.

    The channel's home is the outermost struct that has a gain, coefficients or positions. Fields
    count in that home, below it and above it, and the nearest one wins.
    """
    path = report.path
    every = list(_walk(path, root, ()))
    by_field: dict[str, list[Found]] = {}
    for found in every:
        if (field := field_named(found.name)) is not None:
            by_field.setdefault(field, []).append(found)
    anchors = next((by_field[name] for name in ANCHORS if name in by_field), [])
    depth = min((len(found.place) for found in anchors), default=1)
    homes = list(dict.fromkeys(f.place[:-1] for f in anchors if len(f.place) == depth)) or [()]
    if len(homes) > 1:
        names = ", ".join(".".join(home) for home in homes)
        raise report.error(f"the structs {names} all hold {anchors[0].place[-1]}; keep one")

    def distance(found: Found) -> int | None:
        scope, home = found.place[:-1], homes[0]
        related = scope == home[: len(scope)] or (home and scope[: len(home)] == home)
        return abs(len(scope) - len(home)) if related else None

    fields = {}
    for field, candidates in by_field.items():
        near = {found: steps for found in candidates if (steps := distance(found)) is not None}
        nearest = [found for found in near if near[found] == min(near.values())]
        if not near and field in SETTINGS:
            nearest = _from_elsewhere(report, field, candidates)
        elif not near and field not in IDS:
            nearest = candidates
        nearest = [found for found in nearest if is_main_spelling(found.name)] or nearest
        if len(nearest) > 1 and field not in IDS:
            raise report.error(f"{field} is there twice, as {nearest[0]} and {nearest[1]}")
        if nearest:
            fields[field] = nearest[0]
    return fields, every

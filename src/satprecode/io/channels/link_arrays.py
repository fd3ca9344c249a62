"""A channel file's fields from named arrays."""

import dataclasses
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from satprecode._utils.errors import InputError
from satprecode.io.channels.axes import NAMES, broadcast, fitted_order, in_order, link_order, spelt
from satprecode.io.channels.channel_array import channel_by_another_name, coefficients_of
from satprecode.io.channels.containers import open_container
from satprecode.io.channels.fields import (
    ChannelData,
    Ids,
    Options,
    check_size,
    checked_values,
    choose_kind,
)
from satprecode.io.channels.link_table import from_link_table
from satprecode.io.channels.names import (
    ANGLES,
    AXES,
    IDS,
    SETTINGS,
    VECTORS,
    enter_fields,
    field_named,
    unit_of,
)
from satprecode.io.channels.variables import Found, Variable, find_variables
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.reading import Table

Variables = dict[str, Variable]


def _real(path: Path, name: str, variable: Variable, sparse: bool) -> Variable:
    if variable.values.dtype.kind not in "fiub":
        raise InputError(f"{path}: {name} must be a full array of real numbers")
    if variable.values.size == 0:
        raise InputError(f"{path}: {name} is empty")
    if sparse and AXES.get(name) == "dus" and variable.values.dtype == np.float32:
        return variable  # A fleet takes few of these values, so they are not copied.
    return variable._replace(values=variable.values.astype(np.float64, copy=False))


def _as_table(path: Path, columns: Variables) -> Table:
    """Columns of one length, and single numbers, as a table whose rows count from 1."""
    length = max(columns[name].values.size for name in IDS if name in columns)
    for name, (values, _) in columns.items():
        if values.size not in (1, length) or values.dtype.kind not in "fiubUST":
            raise InputError(f"{path}: {name} must be a column with the {length} rows of the ids")
    flat = [np.broadcast_to(values.ravel("F"), length) for values, _ in columns.values()]

    def cell(value: object) -> str:
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return "" if value != value else str(int(value) if isinstance(value, bool) else value)

    def rows() -> Iterator[tuple[int, list[str]]]:
        for first in range(0, length, 10_000):
            block = zip(*(column[first : first + 10_000].tolist() for column in flat), strict=True)
            yield from ((n, list(map(cell, row))) for n, row in enumerate(block, first + 1))

    return Table(list(columns), rows(), ImportReport(path), [])


def _is_list_of_links(ids: Variables, anchor: np.ndarray) -> bool:
    """Whether the ids name the link of each value, and not the rows or columns of a matrix."""
    whole = {name: one.values for name, one in ids.items() if one.values.size == anchor.size}
    if anchor.squeeze().ndim > 1 or anchor.size == 1:
        return False
    repeated = any(len(set(v.ravel().tolist())) < v.size for n, v in whole.items() if n != "drop")
    return repeated or len(whole) > 1


def _link_fields(
    report: ImportReport, variables: Variables, given: str | None
) -> tuple[str, dict[str, np.ndarray]]:
    """The order of the file's axes, and the fields that every link must have."""
    gain = variables.pop("gain_db")
    order = link_order(report, "gain_db", gain, given)
    fields = {"gain_db": in_order(gain.values, order, "dus")}
    for name in [name for name in variables if name.removesuffix("_deg") in ANGLES]:
        values = variables.pop(name).values
        shape = gain.values.shape
        if (1,) * (3 - values.ndim) + values.shape != (1,) * (3 - len(shape)) + shape:
            raise report.error(
                f"{name} has shape {list(values.shape)}, but gain_db makes "
                f"{spelt(order)} = {list(shape)}"
            )
        fields[name] = in_order(values.reshape(shape), order, "dus")
    return order, fields


def _coordinates_first(report: ImportReport, vectors: Variables) -> bool:
    """The layout of those vectors whose first and last axes are both 3 long: that of the others."""
    shapes = [one.values.shape for one in vectors.values() if one.values.size > 3]
    clear = {shape[0] == 3 for shape in shapes if (shape[0] == 3) != (shape[-1] == 3)}
    square = [name for name, one in vectors.items() if one.values.shape == (3, 3)]
    if square and len(clear) != 1:
        report.warn(
            f"{square[0]} is 3×3, and is read with one row for each {square[0].partition('_')[0]}; "
            "save it as [1, 3, 3] to confirm that"
        )
    if vectors:
        report.notes.append(f"x, y and z along the {'first' if clear == {True} else 'last'} axis")
    return clear == {True}


def _position_fields(
    report: ImportReport, variables: Variables, given: str | None
) -> tuple[str, dict[str, np.ndarray]]:
    """The same for positions. A vector's coordinates are its last axis, or its first."""
    path = report.path
    vectors = {n: variables.pop(n) for n in VECTORS if n in variables}
    first = _coordinates_first(report, vectors)
    for name, (values, outer) in vectors.items():
        if 3 not in (values.shape[-1:] + values.shape[:1]):
            raise report.error(f"{name} must end in an axis of 3, not be {[*values.shape]}")
        leads = values.shape[-1] != 3 or (first and values.shape[0] == 3 and not outer)
        parts = np.moveaxis(values, 0 if leads else -1, 0)
        for coordinate, part in zip(VECTORS[name], parts, strict=True):
            variables[coordinate] = Variable(part, outer)
    order, fields = given or "dus", {}
    for name in [name for name in variables if name.startswith(("user_", "satellite_"))]:
        values, outer = variables.pop(name)
        own = "".join(axis for axis in order if axis in AXES[name])
        is_geodetic = name.endswith(("_deg", "_m", "_km"))
        if values.ndim == 2 and 1 in values.shape and is_geodetic and not given:
            values = values.ravel()  # MATLAB has no vectors.
        own = own if values.ndim > 1 else AXES[name][1] * values.ndim
        fields[name] = in_order(values, fitted_order(path, name, values.shape, own), AXES[name])
    return order, fields


def _warn_if_per_drop(report: ImportReport, shapes: dict[str, tuple[int, ...]], drops: int) -> None:
    """A position without a drop axis is that of every drop, which its length may contradict."""
    for name in [name for name, shape in shapes.items() if drops > 1 and shape == (1, drops)][:1]:
        who = NAMES[AXES[name][1]]
        report.warn(
            f"{name} is read as {drops} {who}s that stay put, but also fits one {who} in {drops} "
            "drops; save it with both axes, and give --axes drop,user,satellite"
        )


def _in_our_unit(found: Found) -> Variable:
    variable = found.load()
    factor = unit_of(found.name)[1]
    if factor == 1 or variable.values.dtype.kind not in "fiu":
        return variable
    return variable._replace(values=variable.values.astype(float) * factor)


def _load(
    report: ImportReport, container: str, kind: str | None
) -> tuple[str, Variables, Variables]:
    """The file's kind, the variables that this uses, and those of the ids."""
    with open_container(report.path, container) as root:
        found, every = find_variables(report, root)
        if "channel" in found and found.keys() & {"gain_db", "user_position"}:
            try:  # Beside another kind's fields, it may well be a model's name.
                is_complex = found["channel"].load().values.dtype.kind == "c"
            except InputError:
                is_complex = False
            found = {name: one for name, one in found.items() if is_complex or name != "channel"}
        if "channel" not in found and (kind == "coefficients" or found.keys() <= {*IDS, *SETTINGS}):
            found |= channel_by_another_name(report, every)
        kind, wanted = choose_kind(report, found, list(map(str, every)), kind)
        variables = {name: _in_our_unit(found[name]) for name in wanted}
        ids = {}
        for name in (name for name in IDS if name in found):
            with suppress(InputError):
                ids[name] = found[name].load()
    enter_fields(report, {name: str(one) for name, one in found.items()}, wanted)
    report.leave_out(map(str, every))
    return kind, variables, ids


def read_link_arrays(path: Path, container: str, options: Options) -> ChannelData:
    report = ImportReport(path)
    kind, variables, ids = _load(report, container, options.kind)
    anchor = variables.get("gain_db") or next(iter(variables.values()))
    if kind != "coefficients" and _is_list_of_links(ids, anchor.values):
        data = from_link_table(path, _as_table(path, ids | variables), options._replace(kind=kind))
        for name in list(report.left_out):
            if (field := field_named(name.split(".")[-1])) in ids:
                report.use(name, field)
        report.rows = data.report.rows
        return dataclasses.replace(data, report=report)

    channel = variables.pop("channel", None)
    coefficients = None
    sparse = options.fleet and kind == "positions"
    variables = {name: _real(path, name, one, sparse) for name, one in variables.items()}
    fields: dict[str, np.ndarray] = {}
    if channel is not None:
        order, coefficients = coefficients_of(report, channel.values, options)
        size = dict(zip("dus", coefficients.shape, strict=False))
    else:
        read = _link_fields if kind == "angles" else _position_fields
        order, fields = read(report, variables, options.axes)
        size = {
            a: max(v.shape[AXES[n].index(a)] for n, v in fields.items() if a in AXES[n])
            for a in "dus"
        }
    check_size(path, size["d"], size["u"], size["s"], sparse)
    unbroadcast = {name: values.shape for name, values in fields.items()}
    for name, values in fields.items():
        shape = [size[axis] for axis in AXES[name]]
        if any(n not in (1, whole) for n, whole in zip(values.shape, shape, strict=True)):
            raise report.error(
                f"{name} makes {spelt(AXES[name])} = {list(values.shape)}, and the other "
                f"fields {shape}"
            )
        fields[name] = np.broadcast_to(values, shape)
    _warn_if_per_drop(report, unbroadcast, size["d"])
    for name, variable in variables.items():
        fields[name] = broadcast(report, name, variable, order, size)

    def place(name: str, index: tuple[int, ...]) -> str:
        parts = (f"{NAMES[axis]} {i}" for axis, i in zip(AXES[name], index, strict=True))
        return f"{', '.join(parts)} (counted from 0)"

    fields = checked_values(path, kind, fields, place)
    report.notes.append(f"axes {spelt(order)}")
    return ChannelData(kind, fields, Ids.counted(*size.values()), report, coefficients)

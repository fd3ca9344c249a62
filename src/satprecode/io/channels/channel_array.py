"""The array of a file of coefficients, with the names and axes that simulators give it."""

import re
from contextlib import suppress
from functools import partial
from math import isqrt

import numpy as np

from satprecode._utils.errors import InputError
from satprecode.io.channels.axes import NAMES, fitted_order, in_order, spelt
from satprecode.io.channels.fields import Options
from satprecode.io.channels.variables import Found, Variable
from satprecode.io.import_report import ImportReport
from satprecode.io.text import name_key

_NAME = "(h|channels?|hfreq|cfr|coeffs?|coefficients)"


def _joined(report: ImportReport, real: Found, imaginary: Found) -> Variable:
    first, second = real.load(), imaginary.load()
    kinds = {first.values.dtype.kind, second.values.dtype.kind}
    if first.values.shape != second.values.shape or not kinds <= set("fi"):
        raise report.error(f"{real} and {imaginary} must be real, and of one shape")
    return first._replace(values=first.values + 1j * second.values)


def channel_by_another_name(report: ImportReport, every: list[Found]) -> dict[str, Found]:
    """The field ``channel``, from real and imaginary parts, or a complex array such as ``H``."""

    def named(pattern: str) -> list[Found]:
        return [found for found in every if re.fullmatch(pattern, name_key(found.place[-1]))]

    real, imaginary = (
        named(f"{_NAME}?({part})|({part}){_NAME}") for part in ("re|real", "im|imag")
    )
    if len(real) == len(imaginary) == 1:
        report.used[str(imaginary[0])] = "its imaginary part"
        return {"channel": real[0]._replace(load=partial(_joined, report, real[0], imaginary[0]))}
    with suppress(InputError):
        if len(whole := named(_NAME)) == 1 and whole[0].load().values.dtype.kind == "c":
            return {"channel": whole[0]}
    return {}


def _from_sionna(report: ImportReport, values: np.ndarray) -> np.ndarray:
    """From [batch, receiver, its antenna, transmitter, its antenna, symbol, subcarrier]."""
    values = values.reshape(-1, *values.shape[-6:])
    if values.shape[2] > 1:
        raise report.error(
            f"channel has Sionna's axes, with {values.shape[2]} antennas at a "
            "receiver; a handset has one, so keep one of them"
        )
    report.notes.append("Sionna's axes, with symbols and subcarriers as samples")
    return values[:, :, 0].reshape(*values.shape[:2], *values.shape[3:5], -1)


def coefficients_of(
    report: ImportReport, values: np.ndarray, options: Options
) -> tuple[str, np.ndarray]:
    """The order of the file's axes, and the array as [drop, user, satellite, antenna, sample]."""
    path, given = report.path, options.axes
    if values.dtype.kind != "c" or values.size == 0:
        raise report.error(
            "channel must be a full array of complex numbers, or come as channel_real and "
            "channel_imag"
        )
    if is_sionna := given is None and values.ndim in (6, 7):
        values = _from_sionna(report, values)
    order = given or {3: "usa", 4: "dusa", 5: "dusaf"}.get(values.ndim)
    shape = values.shape
    if order is None:
        raise report.error(
            f"channel must be {spelt('dusaf')}, not {list(shape)}; --axes gives another order"
        )
    if given is None and len(shape) == 4:
        if shape[2] == options.antennas != shape[3]:
            order = "usaf"
        elif shape[2] > shape[1] or (shape[2] >= 9 and isqrt(shape[2]) ** 2 == shape[2]):
            report.warn(
                f"channel {list(shape)} is read as {spelt('dusa')}, with {shape[2]} "
                "satellites. If it is one drop, give --axes user,satellite,antenna,sample; "
                "--axes drop,user,satellite,antenna confirms this reading"
            )
    if given is None and order.startswith("dus") and shape[0] > 1 == shape[2] and not is_sionna:
        rest = ",".join(NAMES[letter] for letter in order[3:])
        report.warn(
            f"channel {list(shape)} is read as {shape[0]} drops of one satellite. If it holds "
            f"{shape[0]} transmitters, stacked as from DeepMIMO, give --axes satellite,user,drop,"
            f"{rest}; --axes drop,user,satellite,{rest} confirms this reading"
        )
    order = fitted_order(path, "channel", shape, order)
    return order, in_order(values, order, "dusaf")

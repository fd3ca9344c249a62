"""The functions by which users read their channel files."""

from collections.abc import Sequence
from typing import Any

from satprecode.io.channels.own_settings import RECORDS
from satprecode.io.channels.reading import file_model, read_file
from satprecode.io.disk import PathLike
from satprecode.scenario import LinkBudget, Scenario
from satprecode.system.csi import CSI
from satprecode.system.csi_error import CsiError
from satprecode.system.fleet import Fleet
from satprecode.system.hardware import Hardware
from satprecode.system.terminal import Terminal


def _given(*records: object) -> dict[str, Any]:
    """Those of `RECORDS` that are not None, by name."""
    return {name: one for name, one in zip(RECORDS, records, strict=True) if one is not None}


def read_csi(
    path: PathLike,
    *,
    power_dbm: float | None = None,
    phase_var: float | None = None,
    array: tuple[int, int] | str | None = None,
    link_budget: LinkBudget | None = None,
    encoding: str | None = None,
    hardware: Hardware | str | None = None,
    axes: str | Sequence[str] | None = None,
    kind: str | None = None,
    sheet: str | None = None,
    channel: str = Scenario.channel,
    carrier_ghz: float | None = None,
    csi_error: CsiError | None = None,
    terminal: Terminal | None = None,
    bandwidth_mhz: float | None = None,
) -> CSI:
    """Read a file of angles, positions or coefficients.

    Drops, users and satellites come in the natural order of their ids. A file of ``generate`` or of
    the benchmark brings its own settings, which take the place of the defaults below.

    Args:
        path: a .mat, .npz or HDF5 file, a text table, or a workbook.
        power_dbm: the power of each satellite for which the file gives none; 35 by default.
        phase_var: ς² of each link for which the file gives none, in rad²; 0.5 by default.
        array: (N_v, N_h). By default 10×10, or for coefficients a square of their antennas.
        link_budget: antenna gains, and the noise of users for which the file gives none.
        encoding: the code page of a table that is neither UTF-8 nor UTF-16, such as ``cp1251``.
        hardware: the satellites' payload, or a preset's name; ideal by default.
        axes: the order of the arrays' axes, such as ``user,satellite,drop``.
        kind: ``angles``, ``positions`` or ``coefficients``, for a file that holds several.
        sheet: the name of a workbook's sheet, if several hold links.
        channel: the model whose mean gains and K-factors go with positions that have none.
        carrier_ghz: the carrier for that model; by default its own.
        csi_error: how far the true links may lie from the file's.
        terminal: what every user receives with; one antenna by default.
        bandwidth_mhz: the whole band, for a file whose demands are in Mbit/s.

    Example:
        >>> read_csi("data/example_drops.csv", power_dbm=30, hardware="practical")
        CSI(drops=3, users=48, satellites=5, array=(10, 10), hardware=practical)
    """
    chosen = _given(link_budget, hardware, csi_error, terminal)
    model = file_model(channel, carrier_ghz, **chosen)
    options: dict[str, Any] = {"kind": kind, "axes": axes, "encoding": encoding, "sheet": sheet}
    options |= {"power_dbm": power_dbm, "phase_var": phase_var, "array": array}
    return read_file(path, model, bandwidth_mhz=bandwidth_mhz, chosen=chosen, **options).csi


def read_fleet(
    path: PathLike,
    *,
    link_budget: LinkBudget | None = None,
    hardware: Hardware | str | None = None,
    channel: str = Scenario.channel,
    carrier_ghz: float | None = None,
    csi_error: CsiError | None = None,
    terminal: Terminal | None = None,
    **options: Any,
) -> Fleet:
    """Like `read_csi` and with its arguments, but as a fleet.

    A file of positions may hold a whole constellation, since only the links above the horizon are
    ever worked out.

    Example:
        >>> read_fleet("data/example_drops.csv", power_dbm=30)
        Fleet(drops=3, users=48, satellites=5, links=720, array=(10, 10))
    """
    chosen = _given(link_budget, hardware, csi_error, terminal)
    model = file_model(channel, carrier_ghz, **chosen)
    return Fleet.of(read_file(path, model, fleet=True, chosen=chosen, **options).csi)

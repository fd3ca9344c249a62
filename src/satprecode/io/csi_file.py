"""Read and write CSI files: .mat, .npz, CSV and TSV."""

import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
import torch

from satprecode import limits
from satprecode.csi import CSI, dbm_to_watt
from satprecode.errors import InputError, SatprecodeWarning, check_number
from satprecode.hardware import Hardware, as_hardware
from satprecode.io.containers import container_kind, write_container
from satprecode.io.fields import AXES, ChannelData, is_given
from satprecode.io.files import PathLike, readable_file, writable_folder
from satprecode.io.link_arrays import read_link_arrays
from satprecode.io.link_table import read_link_table
from satprecode.io.text import write_table
from satprecode.scenario import LinkBudget, Scenario

TABLE_SUFFIXES = (".csv", ".tsv")
_SUFFIXES = (".npz", ".mat", *TABLE_SUFFIXES)


def read_channels(path: PathLike, encoding: str | None = None) -> ChannelData:
    """A CSI file's fields and ids. The content decides the format, not the name."""
    file = readable_file(path)
    kind = container_kind(file)
    return read_link_arrays(file, kind) if kind else read_link_table(file, encoding)


def to_csi(
    data: ChannelData,
    power_dbm: float | None = None,
    phase_var: float | None = None,
    array: tuple[int, int] | str = (10, 10),
    link_budget: LinkBudget | None = None,
    hardware: Hardware | str | None = None,
) -> CSI:
    """Apply the link budget, and fill in what the file leaves out."""
    budget, sides, fields = link_budget or LinkBudget(), limits.check_array(array), data.fields
    settings = {}
    for name, value, bounds in (
        ("power_dbm", power_dbm, limits.POWER_DBM),
        ("phase_var", phase_var, (0, limits.MAX_PHASE_VAR)),
    ):
        settings[name] = check_number(
            name, getattr(Scenario, name) if value is None else value, *bounds
        )
        if value is not None and name in fields and (abs(fields[name] - value) > 1e-6).any():
            note = f"{data.path} has its own {name}, which is used in place of {value:g}"
            warnings.warn(note, SatprecodeWarning, stacklevel=3)

    def field(name: str, default: float) -> torch.Tensor:
        value = fields.get(name, np.nan)
        return torch.from_numpy(np.where(np.isnan(value), default, value))

    powered = torch.from_numpy(is_given(data.ids.satellite))
    return CSI(
        link_gain=torch.from_numpy(budget.link_gain(fields["gain_db"], sides[0] * sides[1])),
        k_factor=10 ** (field("k_factor_db", 0) / 10),
        theta_x=field("theta_x", 0),
        theta_y=field("theta_y", 0),
        phase_var=field("phase_var", settings["phase_var"]),
        noise_w=dbm_to_watt(field("noise_dbm", 10 * np.log10(budget.noise_w) + 30)),
        power_w=dbm_to_watt(field("power_dbm", settings["power_dbm"])) * powered,
        array=sides,
        weight=field("weight", 1),
        present=torch.from_numpy(is_given(data.ids.user)),
        hardware=as_hardware(hardware),
        element_gain_dbi=budget.element_gain_dbi,
    )


def read_csi(
    path: PathLike,
    *,
    power_dbm: float | None = None,
    phase_var: float | None = None,
    array: tuple[int, int] | str = (10, 10),
    link_budget: LinkBudget | None = None,
    encoding: str | None = None,
    hardware: Hardware | str | None = None,
) -> CSI:
    """Read a CSI file. Drops, users and satellites come in the natural order of their ids.

    Args:
        path: a .mat, .npz, CSV or TSV file.
        power_dbm: of each satellite for which the file gives none; 35 by default.
        phase_var: of each link for which the file gives none, in rad²; 0.5 by default.
        array: (N_v, N_h).
        link_budget: antenna gains, and the noise of users for which the file gives none.
        encoding: of a table that is neither UTF-8 nor UTF-16, such as ``cp1251``.
        hardware: the satellites' payload, or a preset's name; ideal by default.
    """
    return to_csi(read_channels(path, encoding), power_dbm, phase_var, array, link_budget, hardware)


def output_file(path: PathLike, inputs: Collection[PathLike] = ()) -> Path:
    """``path``, if a file of a known format can be written there without replacing an input."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{file}: the output's name must end in {', '.join(_SUFFIXES)}")
    if file.is_dir():
        raise InputError(f"{file}: the output is a folder")
    if file.exists() and any(Path(other).exists() and file.samefile(other) for other in inputs):
        raise InputError(f"{file}: the output would replace the input")
    writable_folder(file.parent)
    return file


def write_channels(path: Path, csi: CSI, link_budget: LinkBudget) -> None:
    """Write the channel alone: power, noise and phase error are set when reading."""
    fields = {
        "gain_db": 10 * csi.link_gain.log10() - link_budget.antenna_gain_db(csi.num_antennas),
        "k_factor_db": 10 * csi.k_factor.log10(),
        "theta_x": csi.theta_x,
        "theta_y": csi.theta_y,
    }
    arrays = {name: fields[name].cpu().numpy() for name in AXES if name in fields}
    if path.suffix.lower() in TABLE_SUFFIXES:
        columns = (*np.indices(csi.link_gain.shape), *arrays.values())
        rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
        write_table(path, ["drop", "user", "satellite", *arrays], rows)
    else:
        write_container(path, arrays)

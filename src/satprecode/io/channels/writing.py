"""Writing simulated drops as a channel file."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from satprecode._utils.errors import InputError, warn
from satprecode.io.channels.containers import write_container
from satprecode.io.channels.own_settings import SETTINGS, stored_settings
from satprecode.io.disk import PathLike, writable_folder
from satprecode.io.tables.writing import write_table
from satprecode.scenario import LinkBudget, Scenario
from satprecode.system.base import ARRIVAL
from satprecode.system.csi import CSI

TABLE_SUFFIXES = (".csv", ".tsv")
_SUFFIXES = (".npz", ".mat", *TABLE_SUFFIXES)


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


def channel_arrays(csi: CSI, link_budget: LinkBudget) -> dict[str, Any]:
    """The fields of a file of angles, with the demands if there are any."""
    fields = {
        "gain_db": 10 * csi.link_gain.log10() - link_budget.antenna_gain_db(csi.num_antennas),
        "k_factor_db": 10 * csi.k_factor.log10(),
        "theta_x": csi.theta_x,
        "theta_y": csi.theta_y,
    }
    for name in [name for name in ARRIVAL if name in csi.tensors()]:
        fields[f"{name}_deg"] = getattr(csi, name).rad2deg()
    if csi.demand is not None:
        fields["demand"] = csi.demand
    return {name: value.cpu().numpy() for name, value in fields.items()}


def write_channels(
    path: Path,
    csi: CSI,
    link_budget: LinkBudget,
    names: np.ndarray | None = None,
    scenario: Scenario | None = None,
) -> None:
    """Write the channel, and those settings of the ``scenario`` that are not the defaults.

    ``names`` [drop, satellite] says which real satellites these are.
    """
    arrays = channel_arrays(csi, link_budget)
    usual = Scenario()
    settings = {name: getattr(scenario or usual, name) for name in SETTINGS}
    settings = {name: value for name, value in settings.items() if value != getattr(usual, name)}
    as_table = path.suffix.lower() in TABLE_SUFFIXES
    if names is not None:
        arrays["satellite_name"] = names[:, None].repeat(csi.num_users, 1) if as_table else names
    if as_table:
        columns = np.broadcast_arrays(
            *np.indices(csi.link_gain.shape), *map(np.atleast_3d, arrays.values())
        )
        rows = zip(*(column.ravel().tolist() for column in columns), strict=True)
        write_table(path, ["drop", "user", "satellite", *arrays], rows)
        if settings:
            listed = ", ".join(settings)
            warn(f"{path}: a table holds only the channel, and .npz or .mat also its {listed}")
    else:
        if settings:
            arrays |= stored_settings(settings, csi.places if csi.csi_error.position_km else None)
        write_container(path, arrays)

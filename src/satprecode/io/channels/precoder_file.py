"""The output file of ``precode``."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.errors import InputError
from satprecode.io.channels.containers import MAX_MAT_BYTES, write_container
from satprecode.io.channels.fields import Ids, is_given
from satprecode.io.channels.writing import TABLE_SUFFIXES
from satprecode.io.tables.writing import write_table
from satprecode.system.base import System
from satprecode.system.hardware import IDEAL
from satprecode.system.port_precoder import PortPrecoder
from satprecode.system.precoders import antenna_weights, as_sparse
from satprecode.system.sparse_precoder import SparsePrecoder
from satprecode.system.terminal import ONE_ANTENNA

# A sparse file has a version of its own, since its precoder's last axis is not the users'.
FORMAT_VERSION = 1
SPARSE_FORMAT_VERSION = 2
# A file of this version holds the ports' coefficients in the place of the precoder.
PORT_FORMAT_VERSION = 3
# This version also holds a terminal or a criterion. Its precoder_format is one of those above.
EXTENDED_FORMAT_VERSION = 4
_REMARKS = {
    SPARSE_FORMAT_VERSION: ", as a sparse precoder",
    PORT_FORMAT_VERSION: ", as the coefficients of its ports",
}
# A fleet's dense precoder is nearly all zeros, and is not written beyond this size.
_MAX_DENSE_FLEET_BYTES = 2**31


def check_precoder_fits(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse a precoder that the format of ``path``, or the memory while writing, cannot hold."""
    size = 16 * math.prod(shape)
    matlab = path.suffix.lower() == ".mat"
    if matlab and size > MAX_MAT_BYTES:
        raise InputError(
            f"{path}: a precoder of {size / 1e9:.1f} GB is too large for .mat; use .npz"
        )
    limits.require_memory(size * (2 if matlab else 1.1), f"the precoder {list(shape)}")


def fits_dense(shape: tuple[int, ...]) -> bool:
    return 16 * math.prod(shape) < min(_MAX_DENSE_FLEET_BYTES - 2**20, limits.available_bytes() / 3)


def write_precoder_file(
    path: Path,
    ids: Ids,
    per_user: Mapping[str, Tensor],
    precoder: Any,
    sparse: bool,
    system: System,
    more: Mapping[str, np.ndarray],
    per_drop: Mapping[str, np.ndarray],
) -> str:
    """A table has a row per user. .npz and .mat also hold the precoder, all ids, and ``more``.

    A file without ``hardware`` is for the ideal one. Returns a remark on the precoder's form.
    """
    is_extended = bool(per_drop) or system.terminal != ONE_ANTENNA
    version = EXTENDED_FORMAT_VERSION if is_extended else FORMAT_VERSION
    constants: dict[str, int | str] = {"format_version": version}
    if system.hardware != IDEAL:
        constants["hardware"] = str(system.hardware)
    if system.csi_error:
        constants["csi_error"] = str(system.csi_error)
    if system.terminal != ONE_ANTENNA:
        constants["terminal"] = str(system.terminal)
    arrays: dict[str, Any] = {name: value.cpu().numpy() for name, value in per_user.items()}
    if per_drop and system.demand is not None:
        arrays["demand"] = (system.demand * system.present).cpu().numpy()
    if path.suffix.lower() in TABLE_SUFFIXES:
        given = is_given(ids.user)
        arrays |= {name: value[:, None] for name, value in per_drop.items()}
        columns = np.broadcast_arrays(ids.drop[:, None], ids.user, *arrays.values())
        rows = zip(*(column[given].tolist() for column in columns), strict=True)
        header = ["drop", "user", *arrays, *constants]
        write_table(path, header, ((*row, *constants.values()) for row in rows))
        return ""
    if sparse:
        version, stored = _sparse_arrays(path, as_sparse(system, precoder, check_values=False))
    else:
        version, stored = FORMAT_VERSION, {"precoder": antenna_weights(precoder)}
    arrays |= {name: value.cpu().numpy() for name, value in stored.items()}
    arrays |= {f"{name}_id": value for name, value in ids._asdict().items()}
    constants["precoder_format" if is_extended else "format_version"] = version
    arrays |= per_drop
    write_container(path, {**constants, "array": np.array(system.array), **arrays, **more})
    return _REMARKS.get(version, "")


def _sparse_arrays(path: Path, precoder: SparsePrecoder) -> tuple[int, dict[str, Tensor]]:
    """The format's version, and its arrays: the ports' coefficients, if no weights would fit."""
    beam_user = {"beam_user": precoder.beam_user}
    if isinstance(precoder, PortPrecoder) and not fits_dense(precoder.shape):
        drops, satellites, _, beams = precoder.shape
        check_precoder_fits(path, (drops, satellites, beams, *precoder.ports.size))
        return PORT_FORMAT_VERSION, precoder.padded_arrays() | beam_user
    check_precoder_fits(path, precoder.shape)
    return SPARSE_FORMAT_VERSION, {"precoder": precoder.precoder} | beam_user

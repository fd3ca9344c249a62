"""The output file of ``precode``."""

import math
from pathlib import Path

import numpy as np
from torch import Tensor

from satprecode import limits
from satprecode.channel_files.containers import MAX_MAT_BYTES, write_container
from satprecode.channel_files.fields import Ids, is_given
from satprecode.channel_files.writing import TABLE_SUFFIXES
from satprecode.errors import InputError
from satprecode.hardware import IDEAL, Hardware
from satprecode.io.tables import write_table

FORMAT_VERSION = 1


def check_precoder_fits(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse a precoder that the format of ``path``, or the memory while writing, cannot hold."""
    size, matlab = 16 * math.prod(shape), path.suffix.lower() == ".mat"
    if matlab and size > MAX_MAT_BYTES:
        raise InputError(
            f"{path}: a precoder of {size / 1e9:.1f} GB is too large for .mat; use .npz"
        )
    limits.require_memory(size * (2 if matlab else 1.1), f"the precoder {list(shape)}")


def write_precoder_file(
    path: Path, ids: Ids, per_user: dict[str, Tensor], precoder: Tensor | None, hardware: Hardware
) -> None:
    """A table has a row per user. .npz and .mat hold the precoder and the satellites' ids too.

    A file without ``hardware`` is for the ideal one.
    """
    constants: dict[str, int | str] = {"format_version": FORMAT_VERSION}
    if hardware != IDEAL:
        constants["hardware"] = str(hardware)
    arrays = {name: value.cpu().numpy() for name, value in per_user.items()}
    if path.suffix.lower() in TABLE_SUFFIXES:
        given = is_given(ids.user)
        columns = (np.broadcast_to(ids.drop[:, None], given.shape), ids.user, *arrays.values())
        rows = zip(*(column[given].tolist() for column in columns), strict=True)
        header = ["drop", "user", *arrays, *constants]
        write_table(path, header, ((*row, *constants.values()) for row in rows))
        return
    assert precoder is not None
    named_ids = {f"{name}_id": value for name, value in ids._asdict().items()}
    write_container(
        path,
        {
            **constants,
            "precoder": precoder.cpu().numpy(),
            **arrays,
            **named_ids,
        },
    )

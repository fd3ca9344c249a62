"""The one door to GDAL, which reads Shapefiles and GeoPackages.

GDAL chooses among dozens of drivers by a file's name and first bytes, and some of them open
whatever the file names. pyogrio cannot restrict that choice, and ``GDAL_SKIP`` would take the
drivers from the user's whole process. So GDAL never sees the user's file. It gets a copy in a
folder of its own, whose name and first bytes are ours, and fit only the driver that we mean.
"""

import codecs
import contextlib
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from satprecode.io.geo.rows import Layer, Request, as_cell
from satprecode.io.import_report import ImportReport

_HARMLESS = "Non closed ring|Measured|winding order|invalid value encountered"


@contextlib.contextmanager
def staged(report: ImportReport, files: Mapping[str, bytes]) -> Iterator[tuple[Any, str]]:
    """Yields pyogrio, and the path of the first of these files, which are given by suffix.

    Within the block, GDAL's failures become an `InputError`, and its warnings become ours.
    """
    import pyogrio.raw  # Tables need not wait for GDAL.

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stem = str(Path(folder, "places"))
        for suffix, content in files.items():
            Path(stem + suffix).write_bytes(content)
        try:
            yield pyogrio, stem + next(iter(files))
        except (RuntimeError, UnicodeError, LookupError) as error:  # pyogrio's are RuntimeErrors.
            reason = re.split("\n|;| on line", str(error).replace(stem, report.path.stem))[0]
            raise report.error(f"it is damaged (GDAL: {reason[:120]})") from None
    for note in dict.fromkeys(str(warning.message) for warning in caught):
        if not re.search(_HARMLESS, note):
            report.warn(f"GDAL says: {note.replace(stem, report.path.stem)[:200]}")


def read_layer(
    report: ImportReport, pyogrio: Any, path: str, request: Request, encoding: str | None = None
) -> tuple[Layer, str | None, np.ndarray]:
    """The request's layer in its own crs, that crs as GDAL finds it, and each feature's key."""
    # Latin-1 hands us the bytes as they are.
    options = {"layer": request.layer, "encoding": encoding and "ISO-8859-1"}
    names = {one: _decoded(one, encoding) for one in pyogrio.read_info(path, **options)["fields"]}
    report.leave_out(names.values())
    columns = [one for one in names if request.needs(names[one])]
    meta, keys, wkb, values = pyogrio.raw.read(
        path, columns=columns, force_2d=True, datetime_as_string=True, return_fids=True, **options
    )
    cells = {
        names[one]: [_decoded(cell, encoding) for cell in _cells(own)]
        for one, own in zip(meta["fields"], values, strict=True)
    }
    shapes = shapely.from_wkb(wkb, on_invalid="fix")
    for row in np.flatnonzero(shapely.is_missing(shapes) & wkb.astype(bool)):
        raise report.error("not a valid geometry", f"feature {row + 1}")
    return Layer(shapes, cells), meta["crs"], keys


def _decoded(text: str, encoding: str | None) -> str:
    """A Shapefile cuts its text at a number of bytes, and half a character is dropped."""
    if encoding is None or text.isascii():
        return text
    return codecs.getincrementaldecoder(encoding)("replace").decode(text.encode("latin-1"))


def _cells(values: np.ndarray) -> list[str]:
    cells = [value if type(value) is str else as_cell(value) for value in values.tolist()]
    # pyogrio turns whole numbers into floats if one of them is missing.
    return [cell.removesuffix(".0") for cell in cells] if values.dtype.kind == "f" else cells

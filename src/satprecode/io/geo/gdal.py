"""The one door to GDAL, which reads Shapefiles and GeoPackages.

GDAL chooses among dozens of drivers by a file's name and first bytes, and some of them open
whatever the file names. pyogrio cannot restrict that choice, and ``GDAL_SKIP`` would take the
drivers from the user's whole process. So GDAL never sees the user's file. It gets a copy in a
folder of its own, whose name and first bytes are ours, and fit only the driver that we mean.
"""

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
    report: ImportReport, pyogrio: Any, path: str, request: Request, **options: Any
) -> tuple[Layer, str | None]:
    """A layer in its own crs, and that crs as GDAL finds it."""
    names = pyogrio.read_info(path, **options)["fields"]
    report.leave_out(names)
    options |= {"columns": list(filter(request.needs, names)), "datetime_as_string": True}
    meta, _, wkb, values = pyogrio.raw.read(path, force_2d=True, **options)
    cells = dict(zip(meta["fields"], map(_cells, values), strict=True))
    shapes = shapely.from_wkb(wkb, on_invalid="fix")
    # A shape that GEOS cannot take must not pass for a feature that has none.
    shapes[shapely.is_missing(shapes) & wkb.astype(bool)] = shapely.Point()
    return Layer(shapes, cells), meta["crs"]


def _cells(values: np.ndarray) -> list[str]:
    cells = [value if type(value) is str else as_cell(value) for value in values.tolist()]
    # pyogrio turns whole numbers into floats if one of them is missing.
    return [cell.removesuffix(".0") for cell in cells] if values.dtype.kind == "f" else cells

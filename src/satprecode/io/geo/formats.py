"""From a file of any format, or an archive of such files, to its rows."""

import re
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import shapely

from satprecode._utils import limits
from satprecode._utils.errors import InputError
from satprecode.io.disk import readable_file
from satprecode.io.geo import binary_files
from satprecode.io.geo.json_files import read_json
from satprecode.io.geo.place_tables import read_place_table, rows_of_table
from satprecode.io.geo.rows import Layer, Request, Rows, as_shapes
from satprecode.io.geo.xml_files import read_xml
from satprecode.io.import_report import ImportReport, listed
from satprecode.io.tables.reading import Table
from satprecode.io.tables.workbooks import is_workbook
from satprecode.io.text import decode

_FORMATS = "GeoJSON, TopoJSON, KML, GPX, Shapefile or GeoPackage"
_READ_IN_AN_ARCHIVE = r"\.(kml|gpx|shp|gpkg|(geo|topo|nd)?json[ls]?)"
_MAY_HOLD_PLACES = r"\.(zip|kmz|gz|7z|csv|tsv|xlsx?|ods|gml|tab|mif|gdbtable|fgb|dxf|sqlite|wkt)"
_PARTS_OF_A_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
# Reading takes about this many times a file's size in memory.
_COPIES = 8

# What reads each file of a folder or an archive, by its name in lower case.
Files = Mapping[str, Callable[[], bytes]]


def _layers(
    report: ImportReport, name: str, files: Files, request: Request
) -> list[Layer] | Table | None:
    """Of one of the files. None if it has none of the geographic formats."""
    content = files[name]()
    if content.startswith(binary_files.SHAPEFILE):
        stem = name.rpartition(".")[0]
        parts = {end: files[stem + end]() for end in _PARTS_OF_A_SHAPEFILE if stem + end in files}
        return [binary_files.read_shapefile(report, {".shp": content, **parts}, request)]
    if content.startswith(binary_files.GEOPACKAGE):
        # While a program holds the file open, its latest edits are in this log.
        log = {".gpkg-wal": files[f"{name}-wal"]()} if f"{name}-wal" in files else {}
        return binary_files.read_geopackage(report, {".gpkg": content, **log}, request)
    start = re.sub(rb"[\x00\x1e\xef\xbb\xbf\xfe\xff]", b"", content[:4096])
    start = re.sub(rb"^\s*(//|#|```).*|\s", b"", start, flags=re.MULTILINE)
    if re.match(rb'\{["}]|\[+[{\]]', start):
        text = decode(report.path, content, request.encoding).content
        del content
        return read_json(report, text, request)
    if re.match(rb"<(\?xml|(\w+:)?(kml|gpx|Document|Folder|Placemark)|!)", start):
        return [read_xml(report, content, request, {PurePosixPath(one).name for one in files})]
    return None


def _files_beside(path: Path) -> Files:
    """The file, and those that belong to it if it is a Shapefile or a GeoPackage."""

    def read(file: Path) -> bytes:
        size = readable_file(file).stat().st_size
        limits.require_memory(_COPIES * size, f"{file}: reading it", "split the file")
        return file.read_bytes()

    ends = (*_PARTS_OF_A_SHAPEFILE, *map(str.upper, _PARTS_OF_A_SHAPEFILE), f"{path.suffix}-wal")
    beside = (path.with_name(path.stem + end) for end in ends)
    there = [file for file in beside if file.is_file() and file.stat().st_size]
    return {file.name.lower(): partial(read, file) for file in [*there, path]}


def _archive_layers(
    report: ImportReport, archive: zipfile.ZipFile, request: Request
) -> list[Layer]:
    """Of every geographic file in it."""
    members = [one for one in archive.infolist() if not re.search(r"(^|/)\._", one.filename)]
    files = {one.filename.lower(): partial(archive.read, one) for one in members}
    if len(files) < len(members):
        raise report.error("it holds two files of one name; unpack it")
    layers: list[Layer] = []
    unread = []
    lone_indexes = {n for n in files if n.endswith(".shx") and f"{n[:-1]}p" not in files}
    for name in files:
        suffix = PurePosixPath(name).suffix
        is_read = re.fullmatch(_READ_IN_AN_ARCHIVE, suffix)
        if is_read and isinstance(found := _layers(report, name, files, request), list):
            layers += found
        elif is_read or re.fullmatch(_MAY_HOLD_PLACES, suffix) or name in lone_indexes:
            unread.append(name)
    if not layers:
        raise report.error(f"the archive holds no {_FORMATS}; unpack it")
    if unread:
        report.left_out |= dict.fromkeys(unread, "not read within an archive")
        report.warn(f"{listed(unread)} may hold places, but is left out; unpack it to read it")
    return layers


def _from_archive(report: ImportReport, request: Request) -> list[Layer] | None:
    """None for a workbook, which is an archive too."""
    path = report.path
    try:
        with zipfile.ZipFile(path) as archive:
            # Python unpacks no more than the sizes that an archive states.
            size = sum(member.file_size for member in archive.infolist())
            if size > limits.MAX_FILE_BYTES:
                raise report.error(
                    f"it unpacks to {size / 2**30:.1f} GiB, which is over the limit of "
                    f"{limits.MAX_FILE_BYTES / 2**30:g} GiB"
                )
            limits.require_memory(_COPIES * size, f"{path}: reading it", "split the file")
            return None if is_workbook(path) else _archive_layers(report, archive, request)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise report.error(f"a damaged or protected archive ({str(error)[:80]})") from None


def _joined(report: ImportReport, layers: list[Layer], request: Request) -> Rows:
    """The features of all layers that have a geometry."""
    parts = [layer.places for layer in layers if len(layer.places)]
    if parts and all(part.ndim == 2 for part in parts):
        places = np.concatenate(parts)
        is_missing = np.zeros(len(places), bool)
    else:
        places = np.concatenate([np.full(0, None), *map(as_shapes, parts)])
        is_missing = shapely.is_missing(places) | shapely.is_empty(places)
    if is_missing.all():
        raise report.error(f"the file holds no place as {_FORMATS} gives one")
    cells = {
        name: [c for layer in layers for c in layer.cells.get(name) or [""] * len(layer.places)]
        for name in dict.fromkeys(name for layer in layers for name in layer.cells)
    }
    if missing := int(is_missing.sum()):
        report.skipped["features without a geometry"] = missing
        first = is_missing.argmax() + 1
        report.warn(f"{missing} features, such as feature {first}, have no shape, and are left out")
    report.used["geometry"] = "longitude and latitude [°]"
    asides = "\n".join(layer.asides for layer in layers)
    rows = Rows("feature", np.arange(len(places)) + 1, places, cells, asides)
    return rows.only(~is_missing) if missing else rows


def read_rows(report: ImportReport, request: Request) -> Rows:
    """The places of the report's file. Its content decides the format, and not its name."""
    path = report.path
    with path.open("rb") as file:
        is_archive = file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    found: list[Layer] | Table | None
    if is_archive:
        found = _from_archive(report, request)
    else:
        found = _layers(report, path.name.lower(), _files_beside(path), request)
    taken = ["columns", *["sheet"] * is_workbook(path)] if found is None else []
    taken += ["layer"] * (f"layer {request.layer}" in report.used)
    for name in ("columns", "sheet", "layer"):
        if name not in taken and getattr(request, name) is not None:
            report.warn(f"{report.setting(name, '...')} has no effect on a file of this format")
    if found is None:
        return read_place_table(report, request)
    if isinstance(found, Table):
        return rows_of_table(found, request)
    return _joined(report, found, request)

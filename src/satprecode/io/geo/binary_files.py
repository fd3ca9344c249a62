"""Shapefiles and GeoPackages. Each comes as the content of its files, by their suffixes."""

import contextlib
import re
import sqlite3
import struct
from collections.abc import Mapping

import numpy as np

from satprecode._utils.checks import check_choice
from satprecode.io.geo import gdal
from satprecode.io.geo.crs import NAMES_A_FILE, in_degrees
from satprecode.io.geo.names import gives_a_place
from satprecode.io.geo.rows import Layer, Request
from satprecode.io.import_report import ImportReport
from satprecode.io.text import decode

SHAPEFILE = b"\x00\x00\x27\x0a"
GEOPACKAGE = b"SQLite format 3\x00"
# Programs write these marks of a code page into a .dbf whatever its text is.
_UNTELLING_MARKS = b"\x00\x03\x57"


def _encoding(report: ImportReport, files: Mapping[str, bytes], given: str | None) -> str | None:
    """Of a Shapefile's text. With None, GDAL goes by the mark in the .dbf's header."""
    stated = decode(report.path, files.get(".cpg", b"")).content.strip()
    # A .cpg may say 65001, ANSI 1251 or 88591.
    stated = re.sub(r"(?i)^(ANSI|OEM)? ?(?=\d)", "cp", re.sub(r"^\D*8859\W?", "iso8859-", stated))
    for name in filter(None, (stated, given)):
        with contextlib.suppress(LookupError):
            "a".encode(name)
            return name
    if given:
        raise report.error(f"unknown encoding {given!r}")
    dbf = files.get(".dbf", b"")
    text = dbf[int.from_bytes(dbf[8:10], "little") :].decode(errors="replace")
    valid = len(re.findall("[^\0-\x7f\ufffd]", text))
    is_utf8 = valid >= max(text.count("\ufffd"), 1) and dbf[29:30] in _UNTELLING_MARKS
    return "utf-8" if is_utf8 else None


def _check_records(report: ImportReport, files: Mapping[str, bytes], count: int) -> None:
    """GDAL stops where the shapes or the records end, and passes over a deleted record."""
    shapes = (len(files[".shx"]) - 100) // 8
    records, start, size = struct.unpack("<4xIHH", files[".dbf"][:12].ljust(12, b"\0"))
    whole = min(records, (len(files[".dbf"]) - start) // max(size, 1))
    if not shapes == records == whole:
        raise report.error(f"it has {shapes} shapes, but {max(whole, 0)} records in its .dbf")
    if count < shapes:
        report.warn(f"{shapes - count} of its shapes are marked as deleted, and are left out")


def read_shapefile(report: ImportReport, files: Mapping[str, bytes], request: Request) -> Layer:
    shp = files[".shp"]
    if len(shp) < 2 * int.from_bytes(shp[24:28]):
        raise report.error("the Shapefile is cut short")
    if ".shx" not in files:
        raise report.error("the Shapefile lacks its .shx; keep its files together")
    if ".prj" not in files:
        report.notes.append("no .prj, so degrees on WGS 84")
    crs = decode(report.path, files.get(".prj", b"")).content.strip() or None
    own = {suffix: files[suffix] for suffix in (".shp", ".shx", ".dbf") if suffix in files}
    # PROJ does not know ArcInfo's old form of a .prj, which GDAL translates.
    if crs and re.match(r"(?i)Projection\s", crs) and not NAMES_A_FILE.search(crs):
        own[".prj"] = crs.encode()
    encoding = _encoding(report, files, request.encoding)
    request = request._replace(layer=None)
    with gdal.staged(report, own) as (pyogrio, path):
        layer, translated, _ = gdal.read_layer(report, pyogrio, path, request, encoding)
    if ".dbf" in files:
        _check_records(report, files, len(layer.places))
    else:
        report.warn("the Shapefile lacks its .dbf, which holds any names, limits and weights")
    if any("\ufffd" in "".join(cells) for cells in layer.cells.values()):
        report.warn(f"some of its text is not {encoding}; name its code page in its .cpg")
    return layer._replace(places=in_degrees(report, layer.places, translated or crs))


def _check_database(report: ImportReport, path: str) -> None:
    """A virtual table or a crs can name another file, and a view can run for ever."""
    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
            schema = database.execute("SELECT type, name, sql FROM sqlite_master").fetchall()
            views = {name.lower() for kind, name, _ in schema if kind == "view"}
            computed = any(name.startswith("gpkg_") for name in views)
            if not computed:
                layers = database.execute("SELECT table_name FROM gpkg_geometry_columns")
                computed = any(str(name).lower() in views for (name,) in layers)
                systems = str(database.execute("SELECT * FROM gpkg_spatial_ref_sys").fetchall())
            tables = database.execute(
                "SELECT sql FROM sqlite_master WHERE type = 'table' AND NOT ifnull(rootpage, 0)"
            ).fetchall()
    except sqlite3.Error as error:
        raise report.error(f"not a GeoPackage of features ({error})") from None
    index = r"""(?i)CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING rtree\s*\([\w\s,"]*\)"""
    virtual = any(not re.fullmatch(index, str(sql)) for (sql,) in tables)
    if computed or virtual or NAMES_A_FILE.search(systems):
        raise report.error(
            "it has a view, a virtual table or a crs that refers to other data; "
            "export its layers to a new GeoPackage"
        )


def read_geopackage(
    report: ImportReport, files: Mapping[str, bytes], request: Request
) -> list[Layer]:
    """Its layer that is asked for, or else all."""
    layers = []
    keys = []
    with gdal.staged(report, files) as (pyogrio, path):
        _check_database(report, path)
        kinds = dict(pyogrio.list_layers(path))
        if request.layer is not None:
            chosen = check_choice(f"{report.path}: the layer", str(request.layer), kinds)
            report.left_out |= {f"layer {name}": "not chosen" for name in kinds}
            report.use(f"layer {chosen}", "the places")
            kinds = {chosen: kinds[chosen]}
        for name, kind in kinds.items():
            info = pyogrio.read_info(path, layer=name)
            if kind is None:
                report.left_out[f"layer {name}"] = "no geometry"
                if any(map(gives_a_place, info["fields"])):
                    report.warn(f"the layer {name!r} may hold places, but has no geometry")
                continue
            layer, crs, own = gdal.read_layer(report, pyogrio, path, request._replace(layer=name))
            is_stated = crs and "undefined" not in crs[:40].lower()
            shapes = in_degrees(report, layer.places, crs if is_stated else None)
            layers.append(layer._replace(places=shapes))
            keys.append((info["fid_column"], own))
    # The primary key is a column like any other, unless it merely counts each layer's features.
    every = [key for _, own in keys for key in own.tolist()]
    counts = all(np.array_equal(own, np.arange(len(own)) + 1) for _, own in keys)
    if not counts and len(set(every)) == len(every) and len({name for name, _ in keys}) == 1:
        for layer, (name, own) in zip(layers, keys, strict=True):
            report.leave_out([name])
            layer.cells.setdefault(name, list(map(str, own.tolist())))
    return layers

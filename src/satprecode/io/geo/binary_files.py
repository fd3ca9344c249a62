"""Shapefiles and GeoPackages. Each comes as the content of its files, by their suffixes."""

import contextlib
import re
import sqlite3
from collections.abc import Mapping

from satprecode.io.geo import gdal
from satprecode.io.geo.crs import NAMES_A_FILE, in_degrees
from satprecode.io.geo.rows import Layer, Request
from satprecode.io.import_report import ImportReport
from satprecode.io.text import decode

SHAPEFILE = b"\x00\x00\x27\x0a"
GEOPACKAGE = b"SQLite format 3\x00"


def read_shapefile(report: ImportReport, files: Mapping[str, bytes], request: Request) -> Layer:
    shp = files[".shp"]
    if len(shp) < 2 * int.from_bytes(shp[24:28]):
        raise report.error("the Shapefile is cut short")
    if ".shx" not in files:
        raise report.error("the Shapefile lacks its .shx; keep its files together")
    if ".dbf" not in files:
        report.warn("the Shapefile lacks its .dbf, which holds any names, limits and weights")
    if ".prj" not in files:
        report.notes.append("no .prj, so degrees on WGS 84")
    own = {suffix: files[suffix] for suffix in (".shp", ".shx", ".dbf", ".cpg") if suffix in files}
    encoding = None if ".cpg" in files else request.encoding
    with gdal.staged(report, own) as (pyogrio, path):
        layer, _ = gdal.read_layer(report, pyogrio, path, request, encoding=encoding)
    crs = decode(report.path, files.get(".prj", b"")).content.strip() or None
    return layer._replace(places=in_degrees(report, layer.places, crs))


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
    layers = []
    with gdal.staged(report, files) as (pyogrio, path):
        _check_database(report, path)
        for name, kind in pyogrio.list_layers(path):
            if kind is None:
                report.left_out[f"layer {name}"] = "no geometry"
                continue
            layer, crs = gdal.read_layer(report, pyogrio, path, request, layer=name)
            is_stated = crs and "undefined" not in crs[:40].lower()
            shapes = in_degrees(report, layer.places, crs if is_stated else None)
            layers.append(layer._replace(places=shapes))
    return layers

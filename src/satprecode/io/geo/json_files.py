"""GeoJSON, GeoJSON Lines, TopoJSON, and lists of records."""

import json
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from satprecode.io.geo.crs import in_degrees, one_crs
from satprecode.io.geo.features import Feature, cells_of, feature, places_of, vertices
from satprecode.io.geo.names import field_of, gives_a_place
from satprecode.io.geo.rows import Layer, Request, as_cell, moved
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.reading import Table

# Blanks, comments, and the fence of what was copied from a page in Markdown.
_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]+|(?://|#|```).*")
_NUMBER = (int, float)
_SHAPE = {"coordinates", "geometries", "arcs"}
_PARTS_OF_A_FEATURE = {"type", "geometry", "properties", "bbox", "id", *_SHAPE}

# Some features or records, and the object that holds them. They come as a list if the file lists
# them, and as a tuple if they are the object's members, named by their keys.
_Collection = tuple[Sequence[Any], dict[str, Any]]


def _kind(node: dict[str, Any]) -> str:
    return str(node.get("type")).lower()


def _compact(report: ImportReport, members: list[tuple[str, Any]]) -> Any:
    """Points and features become tuples as soon as they are parsed."""
    node = dict(members)
    if len(node) < len(members) and (lost := [n for n, value in members if value != node[n]]):
        report.warn(f"{lost[0][:40]!r} is there twice in one object, and only the last is read")
    kind = node.get("type")
    if kind == "Point" and len(node) == 2 and type(place := node.get("coordinates")) is list:
        if len(place) > 1 and type(place[0]) in _NUMBER and type(place[1]) in _NUMBER:
            return float(place[0]), float(place[1])
    # A feature's own properties may have any name, "type" among them.
    elif kind and _kind(node) == "feature" and ("geometry" in node or "properties" in node):
        return _feature(node)
    return node


def _feature(node: Any) -> Feature:
    """Of a feature, or of a geometry that stands alone."""
    if not isinstance(node, dict):
        return node if isinstance(node, Feature) else feature(node, {})
    own = node.get("properties")
    own = own if isinstance(own, dict) else {}
    if node.get("id") is not None:
        own.setdefault("id", node["id"])
    geometry = node.get("geometry", None if _kind(node) == "feature" else node)
    inner = geometry if isinstance(geometry, dict) else {}
    # A radius or a limit may also stand beside the properties, or in the geometry.
    for holder in (node, inner):
        if not holder.keys() <= _PARTS_OF_A_FEATURE:
            own = {name: v for name, v in holder.items() if name not in _PARTS_OF_A_FEATURE} | own
    if inner and _kind(inner) == "circle":
        return feature(inner | {"type": "Point"}, {"shape": "circle"} | own)
    return feature(None if inner.get("type", "") is None else geometry, own)


def _documents(report: ImportReport, text: str) -> Iterator[Any]:
    """The one value of a JSON file, or those of all its lines."""
    decoder = json.JSONDecoder(object_pairs_hook=partial(_compact, report))
    start = 0
    while start < len(text):
        if between := _BETWEEN_DOCUMENTS.match(text, start):
            start = between.end()
        else:
            document, start = decoder.raw_decode(text, start)
            yield document


def _has_shape(node: Any) -> bool:
    """Whether it is a feature or a geometry."""
    if not isinstance(node, dict):
        return isinstance(node, tuple)
    is_geometry = "type" in node and not _SHAPE.isdisjoint(node) and "objects" not in node
    return is_geometry or isinstance(node.get("geometry"), dict | tuple)


def _is_record(node: Any) -> bool:
    """Whether it gives a place as a table's row does."""
    if not isinstance(node, dict) or _has_shape(node) or "features" in node:
        return False
    return any(map(gives_a_place, node))


def _collections(node: Any, holder: dict[str, Any]) -> Iterator[_Collection]:
    """All places in a document, however it wraps them."""
    if isinstance(node, list) and any(_has_shape(item) or _is_record(item) for item in node):
        yield node, holder
    elif isinstance(node, list):
        for item in node:
            yield from _collections(item, holder)
    elif isinstance(node, dict) and isinstance(node.get("features"), list):
        yield node["features"], node
    elif isinstance(node, dict) and _kind(node) == "topology":
        for one in node["objects"].values():
            members = one.get("geometries") if isinstance(one, dict) else None
            yield members or [one], node | {"properties": members and one.get("properties")}
    elif isinstance(node, dict):
        # A record that lacks its latitude is known by its other fields.
        known = set(filter(field_of, {f for one in node.values() if _is_record(one) for f in one}))
        named = {
            name: one
            for name, one in node.items()
            if _has_shape(one) or (isinstance(one, dict) and known & one.keys())
        }
        if named:
            # What stands beside them, such as a radius, holds for each.
            beside = {n: one for n, one in node.items() if isinstance(one, str | int | float)}
            rest = {n: one for n, one in node.items() if n not in beside}
            name = beside.get("name") if len(named) == 1 else None
            yield tuple(_with(beside | {"name": name or n}, named[n]) for n in named), rest
        for value in node.values():
            yield from () if _has_shape(value) else _collections(value, node)


def _with(fields: dict[str, Any], place: Any) -> Any:
    """A feature or a record, with those of the fields that it does not have itself."""
    if not _has_shape(place):
        return fields | place
    geometry, names, values = _feature(place)
    return feature(geometry, fields | dict(zip(names, values, strict=True)))


def _places(
    report: ImportReport, features: list[Feature], holder: dict[str, Any], first: int
) -> np.ndarray:
    """In the file's crs. TopoJSON with a ``transform`` counts an arc's steps on a grid."""
    if _kind(holder) != "topology":
        return places_of(report, features, first)
    try:
        arcs = list(map(vertices, holder.get("arcs", [])))
        grid = holder.get("transform") or {"scale": [1, 1], "translate": [0, 0]}
        scale, origin = np.asarray_chkfinite(vertices([grid["scale"], grid["translate"]]))
    except (LookupError, TypeError, ValueError, OverflowError):
        raise report.error("its arcs or its transform are not valid") from None
    arcs = [arc.cumsum(0) for arc in arcs] if holder.get("transform") else arcs
    return moved(places_of(report, features, first, arcs), lambda points: points * scale + origin)


def _holds_places(node: Any) -> bool:
    return isinstance(node, list) or any(_collections({"": node}, {}))


def _asides(holder: dict[str, Any]) -> str:
    """What a collection says beside its places."""
    members = {n: one for n, one in holder.items() if n not in ("objects", "transform")}
    return str({n: one for n, one in members.items() if not _holds_places(one)})


def _table(report: ImportReport, collections: list[_Collection]) -> Table:
    """Records as a table, with a row for each."""
    records = [record for items, _ in collections for record in items]
    if not all(isinstance(record, dict) for record in records):
        raise report.error("it mixes records with other things")
    header = list(dict.fromkeys(name for record in records for name in record))
    rows = ([as_cell(record.get(name)) for name in header] for record in records)
    return Table(header, enumerate(rows, 1), report, [_asides(own) for _, own in collections])


def read_json(report: ImportReport, text: str, request: Request) -> list[Layer] | Table:
    """The layers of a file of features, or the table of a file of records."""
    try:
        found = list(_collections(list(_documents(report, text)), {}))
    except (ValueError, OverflowError, RecursionError, LookupError, AttributeError) as error:
        raise report.error(f"not valid JSON: {error}") from None
    lists = [one for one in found if isinstance(one[0], list)]
    collections = lists or found
    rest = [one for items, _ in found if lists and isinstance(items, tuple) for one in items]
    report.skipped["places outside its lists"] += len(rest)
    if len(rest) > 1 or any(map(_has_shape, rest)):  # One record is as a rule the map's centre.
        report.warn(f"{len(rest)} places stand outside its lists, and are left out")
    if collections and all(items and _is_record(items[0]) for items, _ in collections):
        return _table(report, collections)
    layers: list[Layer] = []
    first = 1
    for items, holder in collections:
        features = list(map(_feature, items))
        stated = [own[keys.index("crs")] for _, keys, own in features if "crs" in keys]
        stated = [holder.get("crs"), *(crs for crs in stated if isinstance(crs, dict))]
        crs = one_crs(report, map(str, filter(None, stated)))
        places = in_degrees(report, _places(report, features, holder, first), crs)
        layers.append(Layer(places, cells_of(report, features, request), _asides(holder)))
        first += len(features)
    return layers

"""KML and GPX, as Google Earth and GPS units write them.

Each feature is parsed by itself. So a large file takes little memory, a slip in a style or a title
does no harm, and the parser never sees a declaration that could name another file.
"""

import html
import re
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from satprecode._utils.errors import InputError
from satprecode.io.geo.features import Feature, cells_of, feature, places_of
from satprecode.io.geo.rows import Layer, Request
from satprecode.io.import_report import ImportReport, listed
from satprecode.io.text import decode

_NO_MARKUP = re.compile(r"(?s)<(?:!--.*?(?:-->|\Z)|\?.*?(?:\?>|\Z)|!\[CDATA\[(.*?)(?:\]\]>|\Z))")
# A whole element whose tag fits the braces. One that is left open takes the rest of the text.
_ELEMENT = r"<({})(?=[\s/>])(?:[^<>]*/>|[^<]*(?:<(?!/\1\s*>)[^<]*)*(?:</\1\s*>)?)"
_KML_LINES = ("LineString", "LinearRing", "Track")
# These hold a feature's shape or its looks, and none of its fields.
_NO_FIELDS = {
    *("Point", "Polygon", *_KML_LINES, "Model", "rtept", "trkseg"),
    *("Style", "StyleMap", "LookAt", "Camera", "Region", "displayName"),
}
_GPX_POINTS = {"wpt": "wpt", "rte": "rtept", "trk": "trkpt"}


def _plain_xml(report: ImportReport, content: bytes, encoding: str | None) -> str:
    """The text without comments, CDATA sections and the prefixes of namespaces."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf-?(?:8|16)))([^"']*)""", content)
    text = decode(report.path, content, declared[1].decode("latin-1") if declared else encoding)[0]
    text = _NO_MARKUP.sub(lambda found: html.escape(found[1] or "", quote=False), text)
    if "<!ENTITY" in text:
        raise report.error("it declares XML entities, which are not read")
    text = re.sub(r"<(/?)[\w.-]+:", r"<\1", text)
    text = re.sub("<styleUrl>[^<]*</styleUrl>", "", text)  # An address may hold a bare "&".
    root = re.search(r"<(\w+)[^<>]*?(/?)>", text)
    if not root or not (root[2] or re.search(rf"</{root[1]}\s*>\s*$", text[text.rfind("<") :])):
        raise report.error("not valid XML; is it cut short?")
    return text


def _elements(report: ImportReport, text: str, tag: str) -> Iterator[tuple[str, Element]]:
    """Each element of this tag, and where it is. Namespaces need not be declared."""
    builder = TreeBuilder()
    root = builder.start("all", {})
    parser = expat.ParserCreate()
    parser.Parse("<all>")
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    unit = f"{report.path}, {'feature' if tag == 'Placemark' else tag}"
    for number, found in enumerate(re.finditer(_ELEMENT.format(tag), text), 1):
        try:
            parser.Parse(f"<one>{found[0]}</one>")
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise InputError(f"{unit} {number}: its XML is damaged ({reason})") from None
        yield f"{unit} {number}", root[0][0]
        root.clear()


def _fields(node: Element) -> dict[str, str]:
    """The text of all elements within, by name. ExtendedData goes first, and then the outermost."""
    fields: dict[str, str] = {}
    for child in sorted([one for one in node if one.tag not in _NO_FIELDS], key=len):
        if len(child) and child.tag != "description":
            inner = _fields(child)
            fields = fields | inner if child.tag == "ExtendedData" else inner | fields
        elif text := " ".join(child.itertext()).strip():
            name = (node if child.tag == "value" else child).get("name") or child.tag
            fields[name] = text
    return fields


def _numbers_a_vertex(numbers: list[str]) -> int:
    """Two or three. A ring ends where it began, and a flat line keeps its altitude."""
    sizes = [size for size in (2, 3) if len(numbers) % size == 0]
    if len(sizes) > 1:
        is_flat = len(set(map(float, numbers[2::3]))) == 1
        sizes = [3] if is_flat else [n for n in sizes if numbers[-n:][:2] == numbers[:2]]
    (size,) = sizes
    return size


def _kml_vertices(node: Element) -> list[tuple[float, float]]:
    """Of a point, a line or a ring, also where commas stand between the vertices."""
    words = []
    for child in node:
        if child.tag == "coordinates":
            text = " ".join((child.text or "").split())
            words += text.replace(", ", ",").replace(" ,", ",").split()
        elif child.tag == "coord":
            words.append(",".join((child.text or "").split()))
    vertices = []
    for word in words:
        numbers = word.rstrip(",").split(",")
        size = len(numbers) if len(numbers) < 4 else _numbers_a_vertex(numbers)
        for start in range(0, len(numbers), size):
            east, north = numbers[start : start + 2]
            vertices.append((float(east), float(north)))
    return vertices


def _kml_shapes(where: str, node: Element) -> Iterator[Any]:
    """All geometries within a placemark, however they are grouped."""
    for child in node:
        if child.tag == "Polygon":
            outer = child.findall("outerBoundaryIs/LinearRing")
            holes = child.findall("innerBoundaryIs/LinearRing")
            if len(outer) != 1 or len(child.findall(".//coordinates")) != 1 + len(holes):
                raise InputError(f"{where}: not a valid geometry, as a polygon has one outline")
            yield {"type": "Polygon", "coordinates": list(map(_kml_vertices, outer + holes))}
        elif child.tag in _KML_LINES:
            yield {"type": "LineString", "coordinates": _kml_vertices(child)}
        elif child.tag == "Point":
            if len(points := _kml_vertices(child)) != 1:
                raise InputError(f"{where}: its point has {len(points) or 'no'} vertices")
            yield points[0]
        elif child.tag == "coordinates":
            raise InputError(f"{where}: not a valid geometry, as <{node.tag}> is no shape of KML")
        elif len(child) and child.tag != "ExtendedData":
            yield from _kml_shapes(where, child)


def _together(shapes: list[Any]) -> Any:
    if len(shapes) > 1:
        return {"type": "GeometryCollection", "geometries": shapes}
    return shapes[0] if shapes else None


def _kml_features(report: ImportReport, text: str, members: set[str]) -> Iterator[Feature]:
    links = re.findall(r"(?s)<NetworkLink\b.*?(?:<href>([^<]*)|</NetworkLink>|\Z)", text)
    outside = [
        link
        for link in links
        if PurePosixPath(unquote(link.strip().lower())).name not in members or "://" in link
    ]
    report.skipped["links to other files, which are not followed"] += len(outside)
    if outside:
        shown = listed(repr(link.strip()[:60]) for link in outside)
        report.warn(f"it links to {shown}; links are not followed, so those places are left out")
    for where, placemark in _elements(report, text, "Placemark"):
        try:
            shapes = list(_kml_shapes(where, placemark))
        except InputError:
            raise
        except ValueError:
            fault = "its coordinates are not numbers in pairs or triples"
            raise InputError(f"{where}: {fault}") from None
        yield feature(_together(shapes), _fields(placemark))


def _gpx_point(where: str, point: Element) -> tuple[float, float]:
    try:
        return float(point.attrib["lon"]), float(point.attrib["lat"])
    except (KeyError, ValueError):
        raise InputError(f"{where}: its coordinates are not numbers") from None


def _gpx_features(report: ImportReport, text: str, request: Request) -> Iterator[Feature]:
    """Zones are the waypoints, routes and tracks. Terminals are the first kind of point there."""
    counts = {tag: text.count(f"<{tag}") for tag in _GPX_POINTS.values() if f"<{tag}" in text}
    if not request.zones:
        report.skipped["points of routes and tracks"] += sum(list(counts.values())[1:])
    for tag in _GPX_POINTS if request.zones else list(counts)[:1]:
        for where, node in _elements(report, text, tag):
            if tag in counts:
                yield feature(_gpx_point(where, node), _fields(node))
                continue
            lines = []
            for part in filter(len, (one.findall(_GPX_POINTS[tag]) for one in node.iter())):
                report.leave_out(dict.fromkeys(name for point in part for name in _fields(point)))
                # A line needs two vertices, so a lone one is repeated.
                line = [_gpx_point(where, point) for point in (part if part[1:] else 2 * part)]
                lines.append({"type": "LineString", "coordinates": line})
            yield feature(_together(lines), _fields(node))


def read_xml(report: ImportReport, content: bytes, request: Request, members: set[str]) -> Layer:
    """The features of a KML or GPX file. ``members`` are the names of the files in its archive."""
    text = _plain_xml(report, content, request.encoding)
    if re.match(r"\s*(<![^>]*>\s*)?<gpx\b", text):
        features = list(_gpx_features(report, text, request))
    else:
        features = list(_kml_features(report, text, members))
    if request.zones and (overlays := text.count("<GroundOverlay")):
        report.warn(f"{overlays} pictures on the ground are left out; draw a zone as a polygon")
    asides = re.sub(_ELEMENT.format("Placemark|wpt|rte|trk"), "", text)
    # A folder's fields may hold a limit too, and then it is their names that tell.
    asides = re.sub(r"""<(?:Simple)?Data name=["']([^<>]*)>""", r" \1 ", asides)
    return Layer(places_of(report, features), cells_of(report, features, request), asides)

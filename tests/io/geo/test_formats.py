"""Zones in the geographic formats: all that a file holds is read, and nothing that it names."""

import contextlib
import http.server
import json
import os
import sqlite3
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely

from satprecode import InputError, SatprecodeWarning, read_zones
from satprecode._utils import limits
from satprecode.service.terminals import read_terminals
from tests.io.geo.files import (
    EAST,
    WEST,
    collection,
    coordinates,
    feature,
    gpx,
    kml,
    polygon,
    saved,
    written,
    zipped,
)

pytestmark = pytest.mark.filterwarnings("error")
BOTH = [feature(WEST, name="Wést", flux_limit_db=-120), feature(EAST, name="East")]
DATA = '<ExtendedData><Data name="flux_limit_db"><value>-120</value></Data></ExtendedData>'
SIMPLE = '<SchemaData schemaUrl="#s"><SimpleData name="PFD limit">-120</SimpleData></SchemaData>'
CUSTOM = '<ExtendedData xmlns:my="urn:my"><my:rule><my:limit>-120</my:limit></my:rule>'


def both_kml(fields=DATA, *style):
    first = f"<name><![CDATA[Wést]]></name>{fields}{polygon(WEST, *style)}"
    hidden = f"<!-- <Placemark>{polygon(EAST)}</Placemark> -->"
    return kml(first, f"<name>East</name>{polygon(EAST, *style)}", before=hidden)


def shapefiles():
    written("a.shp", [WEST], name=["Wést"], flux_limit=[-120])
    written("b.shp", [EAST], name=["East"])
    members = {f"in/{file.name.upper()}": file.read_bytes() for file in sorted(Path().glob("?.*"))}
    return zipped(members | {"__MACOSX/in/._A.SHP": "junk", "README.txt": "Two lands"})


def geopackage():
    written("z.gpkg", [WEST], layer="one", name=["Wést"], flux_limit_db=[-120])
    return written("z.gpkg", [EAST], layer="two", name=["East"])


def topology():
    arcs = [
        np.diff(10 * shapely.get_coordinates(s), axis=0, prepend=0).tolist() for s in (WEST, EAST)
    ]
    west, east = (
        {"type": "Polygon", "arcs": [[n]], "properties": BOTH[n]["properties"]} for n in (0, 1)
    )
    objects = {"a": {"type": "GeometryCollection", "geometries": [west]}, "b": east}
    transform = {"scale": [0.1, 0.1], "translate": [0, 0]}
    return json.dumps(
        {"type": "Topology", "objects": objects, "arcs": arcs, "transform": transform}
    )


FILES = {
    "geojson": lambda: saved(collection(*BOTH)),
    "lower case": lambda: saved(
        collection(*BOTH).replace("Feature", "feature").replace("Polygon", "POLYGON")
    ),
    "utf-16": lambda: saved(collection(*BOTH).encode("utf-16")),
    "pasted": lambda: saved(f"```json\n// Two lands\n{collection(*BOTH)}\n```"),
    "numbers as text": lambda: saved(collection(*BOTH).replace("41.0", '"41"')),
    "list": lambda: saved(json.dumps(BOTH)),
    "lines": lambda: saved("\n".join(map(json.dumps, BOTH))),
    "sequence": lambda: saved("".join(f"\x1e{json.dumps(one)}\n" for one in BOTH)),
    "two collections": lambda: saved(f'{{"a": {collection(BOTH[0])}, "b": {collection(BOTH[1])}}}'),
    "topojson": lambda: saved(topology()),
    "kml": lambda: saved(both_kml()),
    "kml with a schema": lambda: saved(both_kml(f"<ExtendedData>{SIMPLE}</ExtendedData>")),
    "kml with custom data": lambda: saved(both_kml(f"{CUSTOM}</ExtendedData>")),
    "kml, triples by commas": lambda: saved(both_kml(DATA, "{},{},0", ",")),
    "kml, pairs by commas": lambda: saved(both_kml(DATA, "{},{}", ", ")),
    "kml in Shift JIS": lambda: saved(
        f'<?xml version="1.0" encoding="Shift_JIS"?>{both_kml()}<!--東-->'.replace(
            "<![CDATA[Wést]]>", "W&#233;st"
        ).encode("shift_jis")
    ),
    "kmz": lambda: zipped(
        {
            "doc.kml": kml(before="<NetworkLink><Link><href>l/A.kml</href></Link></NetworkLink>"),
            "l/A.kml": kml(f"<name>Wést</name>{DATA}{polygon(WEST)}"),
            "l/b.KML": kml(f"<name>East</name>{polygon(EAST)}"),
            "icon.png": "picture",
        }
    ),
    "shapefiles": shapefiles,
    "shapefile": lambda: written(
        "z.shp", [WEST, EAST], name=["Wést", "East"], flux_limit=[-120, np.nan]
    ),
    "geopackage": geopackage,
    "wkt and centres": lambda: saved(
        f'name,lat,lon,outline,limit\nWést,42,3,"{WEST}",-120\nEast,51,11,"{EAST}",\n'
    ),
    "wkt, units and a total": lambda: saved(
        f'WKT,name,limit\n,,dB\n"{WEST}",Wést,-120\n"{EAST}",East,\nTotal,,-120'
    ),
    "wkb": lambda: saved(f"name,geom,limit\nWést,{WEST.wkb_hex},-120\nEast,{EAST.wkb_hex},\n"),
}


@pytest.mark.parametrize("kind", FILES)
def test_every_format_gives_the_same_zones(kind):
    west, east = read_zones(FILES[kind]())
    assert (west.name, west.limit_db, east.name, east.limit_db) == ("Wést", -120, "East", -109)
    assert west.shape.equals(WEST) and east.shape.equals(EAST)


@pytest.mark.parametrize("on_a_grid", [False, True])
def test_topojson_joins_its_arcs_in_either_direction(on_a_grid):
    arcs = np.array([[[0, 0], [4, 0], [4, 8]], [[0, 0], [0, 8], [4, 8]]])
    shapes = [
        {"type": "MultiPolygon", "arcs": [[[0, -2]]]},
        {"type": "Point", "coordinates": [2, 4]},
    ]
    objects = {"all": {"type": "GeometryCollection", "geometries": shapes}}
    document = {"type": "Topology", "objects": objects, "arcs": arcs.tolist()}
    expected = [shapely.box(0, 0, 4, 8), shapely.Point(2, 4)]
    if on_a_grid:
        document["arcs"] = np.diff(arcs, axis=1, prepend=0).tolist()
        document["transform"] = {"scale": [0.5, 0.25], "translate": [3, 40]}
        expected = [shapely.box(3, 40, 5, 42), shapely.Point(4, 41)]
    found = [zone.shape for zone in read_zones(saved(json.dumps(document)))]
    assert shapely.equals(found, expected).all()


def test_a_placemarks_author_style_and_view_are_none_of_its_fields():
    author = "<atom:author><atom:name>Ann</atom:name></atom:author>"
    looks = "<styleUrl>s?a&b</styleUrl><LookAt><range>900</range></LookAt>"
    point = "<Point><coordinates>7,50</coordinates></Point>"
    file = saved(kml(f"<name>Dish</name>{author}{looks}{point}", before="<name>R & D</name>"))
    assert [zone.name for zone in read_zones(file)] == ["Dish"]


def test_a_kml_keeps_its_order_and_its_numbering():
    marks = [f"<Point><coordinates>{n},7</coordinates></Point>" for n in range(5)]
    assert read_terminals(saved(kml(*marks))).longitude_deg.tolist() == [0, 1, 2, 3, 4]
    with pytest.raises(InputError, match="feature 6: its coordinates"):
        read_terminals(saved(kml(*marks, marks[0].replace("7", "x"))))


def test_kml_with_several_holes_several_shapes_or_a_bare_ring():
    holes = [shapely.box(2.5, 42, 3, 42.5), shapely.box(4, 42, 4.5, 42.5)]
    rings = "".join(f"<LinearRing>{coordinates(hole)}</LinearRing>" for hole in holes)
    holed = polygon(WEST).replace("</Po", f"<innerBoundaryIs>{rings}</innerBoundaryIs></Po")
    ring = f"<LinearRing>{coordinates(EAST)}</LinearRing>"
    with pytest.warns(SatprecodeWarning, match="closed line"):
        zones = read_zones(saved(kml(holed, polygon(EAST) + polygon(WEST), ring)))
    assert [zone.shape.area for zone in zones] == [WEST.area - 0.5, WEST.area + 3, 3]


def test_gpx_gives_waypoints_routes_and_tracks_with_their_extensions():
    limit = "<extensions><my:rule><my:flux_limit_db>-130</my:flux_limit_db></my:rule></extensions>"
    ends = '<{0} lat="49" lon="5"/><{0} lon="9" lat="49"></{0}>'.format
    file = saved(
        gpx(
            f'<wpt lat="1" lon="20"><name>Dish</name>{limit}</wpt>'
            f"<rte><name>Road</name>{ends('rtept')}</rte>"
            f"<trk><name>Border</name>{limit}<trkseg>{ends('trkpt')}</trkseg>"
            '<trkseg><trkpt lat="49" lon="30"/></trkseg></trk>'
        )
    )
    found = [(zone.name, zone.shape.length, zone.limit_db) for zone in read_zones(file)]
    assert found == [("Dish", 0, -130), ("Road", 4, -109), ("Border", 4, -130)]
    assert read_terminals(file).id == ["Dish"]


def mercator(points):
    east, north = np.radians(points).T
    return 6_378_137 * np.stack([east, np.log(np.tan(np.pi / 4 + north / 2))], 1)


BOX = shapely.box(116, -28, 118, -26)
METRES = shapely.transform(BOX, mercator)


def named(crs):
    return {"type": "name", "properties": {"name": crs}}


@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(collection(feature(BOX), crs=named("urn:ogc:def:crs:EPSG:6.6:4283"))),
        lambda: saved(collection(feature(METRES), crs=named("EPSG:3857"))),
        lambda: saved(json.dumps(feature(METRES) | {"crs": named("EPSG:3857")})),
        lambda: saved(f'WKT\n"SRID=3857;{METRES}"'),
        lambda: saved(f'WKT,epsg\n"{METRES}",3857'),
        lambda: written("z.shp", [METRES], "EPSG:3857"),
        lambda: written("z.gpkg", [METRES], "EPSG:3857"),
    ],
)
def test_a_stated_crs_is_transformed(make):
    (zone,) = read_zones(make())
    assert zone.shape.hausdorff_distance(BOX) < 1e-4


def test_points_in_metres_are_transformed():
    terminals = read_terminals(saved("easting,northing,crs\n500000,0,EPSG:32632"))
    assert (*terminals.longitude_deg, *terminals.latitude_deg) == pytest.approx((9, 0))


def cut(name):
    return saved(Path(name).read_bytes()[:-30], name)


BROKEN_PART = {"type": "MultiPolygon", "coordinates": [[[[0, 0], [1, 0], [1, 1]]], [[[5, "a"]]]]}


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda: saved('WKT\n"CURVEPOLYGON (CIRCULARSTRING (0 0, 4 0, 0 0))"'), "row 2: curved"),
        (lambda: cut(FILES["kmz"]()), "damaged"),
        (lambda: cut(FILES["shapefile"]()), "cut short"),
        (lambda: cut(FILES["kml"]()), "cut short"),
        (lambda: cut(FILES["geojson"]()), "not valid JSON"),
        (lambda: saved(b"SQLite format 3\0" + bytes(200)), "not a GeoPackage"),
        (lambda: saved(f'<?xml version="1.0" encoding="x-odd"?>{both_kml()}'), "encoding 'x-odd'"),
        (lambda: saved(kml(f"<name>A & B</name>{polygon(WEST)}")), "damaged"),
        (lambda: saved(kml("<Point></Point>")), "feature 1: .*no vertices"),
        (lambda: saved(kml(polygon(WEST).replace("6.0", "six"))), "feature 1: .*not numbers"),
        (lambda: saved(gpx('<wpt lat="49,5" lon="3"/>')), "wpt 1: .*not numbers"),
        (lambda: saved(collection(BOTH[0], feature(BROKEN_PART))), "feature 2: not a valid"),
        (lambda: saved(collection(feature({"type": "Blob"}))), "feature 1: not a valid"),
        (lambda: saved(topology().replace("[[1]]", "[[7]]")), "feature 2: not a valid"),
        (lambda: saved(collection(*BOTH, crs=named("EPSG:999999"))), "cannot be transformed"),
        (lambda: zipped({"notes.txt": "none"}), "holds no GeoJSON"),
    ],
)
def test_a_bad_file_gets_one_clear_line(make, fault):
    with pytest.raises(InputError, match=fault) as raised:
        read_zones(make())
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (lambda: saved(collection(*BOTH, feature(None))), "feature 3, have no shape"),
        (lambda: zipped({"a.kml": both_kml(), "more.kmz": "PK"}), "more.kmz may hold places"),
        (lambda: (FILES["shapefile"](), os.remove("z.dbf"))[0], "lacks its .dbf"),
        (lambda: saved(collection(*BOTH, crs=named("EPSG:3857"))), "look like degrees"),
    ],
)
def test_what_may_be_lost_is_warned_of(make, note):
    with pytest.warns(SatprecodeWarning, match=note):
        assert len(read_zones(make())) == 2


def test_a_file_or_an_archive_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 50_000)
    halves = {name: both_kml() + " " * 30_000 for name in ("a.kml", "b.kml")}
    with pytest.raises(InputError, match=r"unpacks to .* over the limit"):
        read_zones(zipped(halves))
    with pytest.raises(InputError, match="over the limit"):
        read_zones(saved(both_kml() + " " * 50_000))


@pytest.fixture(params=["url", "local file"])
def target(request):
    """What a file may name, and the list of those who open it."""
    visits = []
    if request.param == "url":

        class Handler(http.server.BaseHTTPRequestHandler):
            def handle(self):
                visits.append(self.client_address)

        with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
            yield f"http://127.0.0.1:{server.server_port}/other.kml", visits
            server.shutdown()
        return
    # A named pipe lets its writer go on only once somebody has opened it to read.
    os.mkfifo(pipe := Path("other.kml").absolute())
    done = threading.Event()

    def watch():
        while not done.wait(0.001):
            with contextlib.suppress(OSError):
                writer = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
                visits.append(pipe)
                os.close(writer)

    threading.Thread(target=watch, daemon=True).start()
    yield str(pipe), visits
    done.set()


def edited_geopackage(statement):
    Path("z.gpkg").unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(written("z.gpkg", [METRES], "EPSG:3857"))) as database:
        database.executescript(statement)
    return "z.gpkg"


def files_that_name(other):
    source = f"/vsicurl/{other}" if "://" in other else other
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{source}</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    link = f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"
    schema = f"<ExtendedData>{SIMPLE.replace('#s', other + '#s')}</ExtendedData>"
    grid = f'EXTENSION["PROJ4","+proj=longlat +ellps=bessel +nadgrids={other}"]'
    wkt = pyproj.CRS("EPSG:3857").to_wkt("WKT1_GDAL").split("EXTENSION")[0] + grid + "]"
    pipeline = {"type": "gdal_streamed_alg", "command_line": f"gdal vector pipeline read {source}"}
    yield saved(vrt, "z.vrt")
    yield saved(f'<?xml version="1.0"?>{vrt}', "z.kml")
    yield zipped({"doc.kml": kml(vrt + polygon(WEST), before=link), "z.shp": vrt})
    yield saved(kml(f"<styleUrl>{other}#s</styleUrl>{schema}{polygon(WEST)}", before=link))
    yield saved(f'<!DOCTYPE kml SYSTEM "{other}">{both_kml()}')
    yield saved(f'<!DOCTYPE kml [<!ENTITY e SYSTEM "{other}">]>{kml("<name>&e;</name>")}')
    yield saved(json.dumps(pipeline), "z.gdalg.json")
    for kind, key in (("link", "href"), ("url", "url"), ("name", "name")):
        crs = {"type": kind, "properties": {key: other}}
        yield saved(collection(*BOTH, crs=crs))
        yield saved(collection(feature(BOTH[0]["geometry"] | {"crs": crs})))
    written("z.shp", [METRES], "EPSG:3857")
    yield (saved(wkt, "z.prj"), "z.shp")[1]
    yield edited_geopackage(f"UPDATE gpkg_spatial_ref_sys SET definition = '{wkt}'")
    yield edited_geopackage(
        "PRAGMA writable_schema = ON; INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, "
        f"'CREATE VIRTUAL TABLE v USING VirtualOGR(''{source}'')')"
    )


def test_nothing_that_a_file_names_is_opened(target, monkeypatch):
    other, visits = target
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for option in ("LIBKML_EXTERNAL_STYLE", "LIBKML_RESOLVE_STYLE"):
        monkeypatch.setenv(option, "YES")
    for number, file in enumerate(files_that_name(other)):
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            read_zones(file)
        assert not visits, number
    # GDAL by itself does open it, so a visit would have been seen. It gets a process of its own,
    # as pyogrio 0.12 keeps our watching thread from running while it waits.
    reading = "import pyogrio; pyogrio.read_info('z.vrt')"
    subprocess.run([sys.executable, "-c", reading], capture_output=True, timeout=60)
    assert visits


def test_proj_stays_off_the_network_and_keeps_the_users_setting(monkeypatch):
    online, make = [], pyproj.Transformer.from_crs

    def watched(*arguments, **options):
        online.append(pyproj.network.is_network_enabled())
        assert not online[-1]
        return make(*arguments, **options)

    monkeypatch.setattr(pyproj.Transformer, "from_crs", watched)
    pyproj.network.set_network_enabled(True)
    try:
        read_zones(saved(collection(feature(METRES), crs=named("EPSG:3857"))))
        assert online == [False] and pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(False)

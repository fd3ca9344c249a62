"""Each shape, record, name and layer of a file is read, or else warned of or refused."""

import contextlib
import json
import sqlite3
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pyogrio.raw
import pyproj
import pytest
import shapely

from satprecode import InputError, SatprecodeWarning, read_zones, simulate
from satprecode.flux.zones import Zone, as_zones
from satprecode.service.terminals import read_terminals
from tests.io.geo.files import EAST, WEST, collection, feature, kml, polygon, saved, written, zipped

pytestmark = pytest.mark.filterwarnings("error")
BOW_TIE = shapely.Polygon([(15, 50), (16, 51), (16, 50), (15, 51)])
SITES = shapely.points([(8, 46), (9, 47)])


def in_utm(shape):
    project = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform
    return shapely.transform(shape, project, interleaved=False)


@pytest.mark.parametrize(
    "shape",
    [
        BOW_TIE,
        shapely.MultiPolygon([BOW_TIE, shapely.box(13, 50, 14, 51)]),
        shapely.MultiPolygon([shapely.box(14, 50, 15, 51), shapely.box(14.5, 50, 16, 51)]),
        shapely.Polygon(shapely.box(13, 50, 14, 51).exterior, [BOW_TIE.exterior]),
    ],
)
def test_an_invalid_polygon_in_a_projection_reads_as_in_degrees(shape):
    with warnings.catch_warnings(action="ignore"):
        (expected,) = read_zones(saved(f'WKT\n"{shape}"'))
        (found,) = read_zones(saved(f'WKT,epsg\n"{in_utm(shape)}",32633'))
    assert found.area_km2 == pytest.approx(expected.area_km2, rel=0.01)


def edit(name, change):
    Path(name).write_bytes(change(Path(name).read_bytes()))


def two_zones(first="West"):
    return written("z.shp", [WEST, EAST], name=[first, "East"])


@pytest.mark.parametrize(
    "change",
    [
        lambda dbf: dbf[:4] + b"\1" + dbf[5:],
        lambda dbf: dbf[:4] + b"\3" + dbf[5:] + dbf[-82:],
        lambda dbf: dbf[:-82],
        lambda dbf: b"junk",
    ],
)
def test_a_shapefile_needs_one_record_a_shape(change):
    file = two_zones()
    edit("z.dbf", change)
    with pytest.raises(InputError, match=r"2 shapes, but . records|damaged"):
        read_zones(file)


def test_a_deleted_record_is_warned_of():
    file = two_zones()
    edit("z.dbf", lambda dbf: dbf.replace(b" East", b"*East"))
    with pytest.warns(SatprecodeWarning, match="1 of its shapes are marked as deleted"):
        assert [zone.name for zone in read_zones(file)] == ["West"]


@pytest.mark.parametrize(
    ("name", "stored", "cpg", "options"),
    [
        ("Zürich", "Zürich東".encode()[:-1], "UTF-8", {}),
        ("東京", "東京都".encode("shift_jis")[:-1], "932", {}),
        ("Zürich", "Zürich".encode(), None, {}),
        ("Zürich", "Zürich".encode(), "65001", {}),
        ("Zürich", "Zürich".encode(), "UTF-8", {"encoding": "cp1251"}),
        ("Zürich", "Zürich".encode("latin-1"), None, {"encoding": "latin-1"}),
        ("Café", "Café".encode("latin-1"), None, {}),
        ("Łódź", "Łódź".encode("iso8859-2"), "88592", {}),
        ("Омск", "Омск".encode("cp1251"), "ANSI 1251\r\n", {}),
    ],
)
def test_a_shapefiles_names_in_any_code_page(name, stored, cpg, options):
    file = two_zones("x" * len(stored))
    edit("z.dbf", lambda dbf: dbf.replace(b"x" * len(stored), stored))
    Path("z.cpg").write_text(cpg or "")
    assert read_zones(file, **options)[0].name == name


def test_a_wrong_code_page_is_told():
    file = two_zones("Zxrich")
    edit("z.dbf", lambda dbf: dbf.replace(b"Zxrich", b"Z\xfcrich"))
    with pytest.warns(SatprecodeWarning, match="not UTF-8"):
        read_zones(file)
    Path("z.cpg").unlink()
    with pytest.raises(InputError, match="unknown encoding 'odd'"):
        read_zones(file, encoding="odd")


def test_a_prj_may_be_arcinfos_but_not_json():
    file = written("z.shp", [in_utm(EAST)], "EPSG:32633")
    saved("Projection UTM\r\nZone 33\r\nDatum WGS84\r\nUnits METERS\r\nParameters\r\n", "z.prj")
    assert read_zones(file)[0].shape.bounds == pytest.approx(EAST.bounds, abs=0.01)
    saved(pyproj.CRS(32633).to_json(), "z.prj")
    with pytest.raises(InputError, match="its crs is JSON"):
        read_zones(file)


def test_a_limit_that_protects_nothing_is_warned_of():
    file = written("z.shp", [WEST, EAST], name=["West", "East"], pfd_limit=[-120, 0])
    with pytest.warns(SatprecodeWarning, match="limit of 'East' protects nothing, at 0"):
        read_zones(file)
    with pytest.warns(SatprecodeWarning, match="protects nothing, at -12"):
        read_zones(saved("lat,lon\n50,7"), -12)


def test_a_geopackages_key_is_its_id():
    options = {"geometry_type": "Point", "crs": "EPSG:4326", "layer_options": {"FID": "id"}}
    pyogrio.raw.write("z.gpkg", shapely.to_wkb(SITES), [np.array([205, 101])], ["id"], **options)
    found = read_terminals("z.gpkg")
    assert dict(zip(found.id, found.longitude_deg, strict=True)) == {"205": 8, "101": 9}


@pytest.mark.parametrize(
    ("read", "make"),
    [
        (read_zones, lambda: written("z.gpkg", [WEST, shapely.Polygon()])),
        (read_zones, lambda: saved(collection(feature(WEST), feature(shapely.Polygon())))),
        (
            lambda file: read_terminals(file).id,
            lambda: written("z.gpkg", [SITES[0], shapely.Point()]),
        ),
    ],
)
def test_an_empty_geometry_is_warned_of(read, make):
    file = make()
    with pytest.warns(SatprecodeWarning, match="feature 2, have no shape"):
        assert len(read(file)) == 1


def layers():
    written("z.gpkg", [WEST], layer="land", name=["West"])
    written("z.gpkg", [EAST], layer="2030", name=["East"])
    return written("z.gpkg", SITES, layer="sites", name=["A", "B"])


def test_a_layer_can_be_chosen():
    file = layers()
    assert len(read_zones(file)) == 4
    assert [zone.name for zone in read_zones(file, layer=2030)] == ["East"]
    with pytest.raises(InputError, match=r"the layer.*land"):
        read_zones(file, layer="lands")
    with pytest.raises(InputError, match="layer goes with"):
        simulate(5, layer="sites")
    for setting in ("layer", "sheet"):
        with pytest.warns(SatprecodeWarning, match=f"{setting}=.* has no effect"):
            read_zones(saved("lat,lon\n50,7"), **{setting: "land"})


def test_every_command_can_choose_a_layer(failing_cli):
    file = layers()
    saved(
        "user,satellite,user_lat,user_lon,sat_lat,sat_lon,sat_altitude_km\n1,1,46,9,46,9,600", "s"
    )
    commands = [
        ["precode", "s", "--method=steered", "--protect", file, "--zone-layer=other"],
        ["simulate", f"terminals={file}", "layer=other"],
        ["simulate", f"terminals={file}", "layer=sites", f"protect={file}", "zone_layer=other"],
        ["evaluate", "study=border", f"study.area.protect={file}", "study.area.zone_layer=other"],
    ]
    for command in commands:
        assert "z.gpkg: the layer" in str(failing_cli(*command))


def test_a_layer_of_coordinates_without_a_geometry_is_warned_of():
    with contextlib.closing(sqlite3.connect(written("z.gpkg", [WEST]))) as database:
        database.executescript(
            "CREATE TABLE masts (fid INTEGER PRIMARY KEY, lat REAL, lon REAL);"
            "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('masts', 'attributes')"
        )
    with pytest.warns(SatprecodeWarning, match="'masts' may hold places"):
        read_zones("z.gpkg")


def test_a_second_sheet_of_places_is_warned_of_and_a_list_of_names_is_not():
    book = openpyxl.Workbook()
    book.active.append(["name", "lat", "lon"])
    book.active.append(["Dish", 46, 8])
    book.create_sheet("Owners").append(["id", "name"])
    book.save("z.xlsx")
    read_zones("z.xlsx")
    book.create_sheet("More").append(["lat", "lon"])
    book.save("z.xlsx")
    with pytest.warns(SatprecodeWarning, match="the sheet More may hold more rows"):
        read_zones("z.xlsx")
    read_zones("z.xlsx", sheet="Sheet")


BY_NAME = {"Dish": {"lat": 46, "lon": 8, "limit": -130}, "Mast": {"lat": 47, "lon": 9}}


@pytest.mark.parametrize(
    "document",
    [
        BY_NAME,
        [
            {"name": "Dish", "limit": -130, "at": {"lat": 46, "lon": 8}},
            {"name": "Mast", "at": BY_NAME["Mast"]},
        ],
        {"area": {"lat": 0, "lon": 0, "all": [{"name": n} | s for n, s in BY_NAME.items()]}},
        {"about": {"year": 2020}, "south": {"Dish": BY_NAME["Dish"]}, "Mast": BY_NAME["Mast"]},
        {"Dish": feature(SITES[0], limit=-130), "Mast": feature(SITES[1])["geometry"]},
        {"centre": {"lat": 0, "lon": 0}, "all": [{"name": n} | s for n, s in BY_NAME.items()]},
    ],
)
def test_places_may_be_named_by_their_keys(document):
    found = {(z.name, z.shape.x, z.limit_db) for z in read_zones(saved(json.dumps(document)))}
    assert found == {("Dish", 8, -130), ("Mast", 9, -109)}


def test_a_named_place_without_a_latitude_is_refused():
    with pytest.raises(InputError, match="row 3: latitude_deg is empty"):
        read_zones(saved(json.dumps(BY_NAME | {"Hill": {"lattitude": 4, "lon": 5}})))


def with_a_lone_index():
    two_zones()
    return zipped({"a.kml": kml(polygon(WEST)), "b.shx": Path("z.shx").read_bytes()})


FOLDERS_LIMIT = '<ExtendedData><Data name="pfd"><value>-125</value></Data></ExtendedData>'
TOPOLOGY = {"geometries": [{"type": "Point", "coordinates": [8, 46]}], "properties": {"pfd": -125}}


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (lambda: saved(json.dumps(BY_NAME).replace("Mast", "Dish")), "'Dish' is there twice"),
        (lambda: saved(json.dumps({"a": [feature(WEST)], "b": feature(EAST)})), "outside its"),
        (lambda: saved(json.dumps({"type": "Topology", "objects": {"a": TOPOLOGY}})), "-125"),
        (lambda: saved(kml(polygon(WEST), before=FOLDERS_LIMIT)), "-125"),
        (lambda: saved(kml(polygon(WEST), before="<GroundOverlay/>")), "pictures"),
        (with_a_lone_index, "b.shx may hold places"),
    ],
)
def test_what_is_passed_over_is_warned_of(make, note):
    file = make()
    with pytest.warns(SatprecodeWarning, match=note):
        assert len(read_zones(file)) == 1


@pytest.mark.parametrize(("shape", "limit"), [(BOW_TIE, -109), (None, -109), (WEST, np.nan)])
def test_a_zone_built_in_python_is_checked(shape, limit):
    with pytest.raises(InputError, match="'mine' needs a valid shape and a limit"):
        as_zones(Zone("mine", shape, limit), None)

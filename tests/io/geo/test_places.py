"""The same two places, as users hold them."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from satprecode import InputError, SatprecodeWarning, import_reports, read_zones
from satprecode.service.terminals import read_terminals

POINTS = [(-3.5, 40.25), (18.75, -33.5)]
FEATURES = [
    {"type": "Feature", "geometry": {"type": "Point", "coordinates": p}, "properties": {}}
    for p in POINTS
]
KML = "".join(
    f"<Placemark><Point><coordinates>{x},{y},0</coordinates></Point></Placemark>" for x, y in POINTS
)
GPX = "".join(f'<wpt lat="{y}" lon="{x}"/>' for x, y in POINTS)
FILES = {
    "no id": "lng,lat\n-3.5,40.25\n18.75,-33.5",
    "same name": "name,Lat (°N),longitude_degree\nA,40.25,-3.5\nA,-33.5,18.75",
    "dms": "lat;lon\n40°15′00″N;3° 30' W\n33 30 0 S;E18°45'",
    "split": "lon_deg,lon_min,EW,lat_deg,lat_min,NS\n3,30,W,40,15,N\n18,45,E,33,30,S",
    "split, reversed": "EW,lon_min,lon_deg,NS,lat_min,lat_deg\nW,30,3,N,15,40\nE,45,18,S,30,33",
    "wkt, with hard spaces": "WKT\nPOINT\u00a0(-3.5\u00a040.25)\nSRID=4326;POINT (18.75 -33.5)",
    "x and y": "X,Y\n-3.5,40.25\n18.75,-33.5",
    "wkt": 'WKT,name\n"POINT (-3.5 40.25)",a\n"POINT (18.75 -33.5)",b',
    "radians": "id,lon,lat\n,rad,rad\n" + "\n".join(f"p{x},{x},{y}" for x, y in np.radians(POINTS)),
    "stray quote": 'id\tnote\tlat\tlon\na\t"old\t40.25\t-3.5\nb\tnew\t-33.5\t18.75\n',
    "two lines": 'id,note,lat,lon\na,"one\ntwo",40.25,-3.5\nb,,-33.5,18.75\n',
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
    "kml": f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{KML}</Document></kml>',
    "gpx": f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{GPX}</gpx>',
}


def saved(text):
    Path("places").write_text(text, encoding="utf-8")
    return "places"


@pytest.mark.parametrize("kind", FILES)
def test_terminals_and_zones_read_alike(kind):
    with import_reports() as files:
        terminals, zones = read_terminals(saved(FILES[kind])), read_zones("places")
    assert np.c_[terminals.longitude_deg, terminals.latitude_deg] == pytest.approx(np.array(POINTS))
    assert np.array([zone.shape.coords[0] for zone in zones]) == pytest.approx(np.array(POINTS))
    assert [one.rows for one in files] == [2, 2] and len(set(terminals.id)) == 2


def test_a_table_without_a_header_needs_its_columns_named():
    file = saved("0,Madrid,40.25,-3.5,650\n1,Cape,-33.5,18.75,0\n")
    with pytest.raises(InputError, match="columns="):
        read_terminals(file)
    assert read_terminals(file, columns="id,name,lat,lon").latitude_deg.tolist() == [40.25, -33.5]


def test_what_is_left_out_is_named_and_warned_of_if_it_may_matter():
    with (
        import_reports() as files,
        pytest.warns(SatprecodeWarning, match="'extra_minutes' may hold"),
    ):
        read_terminals(saved("lat,lon,owner,extra_minutes\n40,3,me,15\n"))
    assert set(files[0].left_out) == {"owner", "extra_minutes"} and "owner" in str(files[0])


def test_a_missing_hemisphere_is_not_taken_for_north():
    with pytest.raises(InputError, match="row 3: latitude_deg has no hemisphere"):
        read_terminals(saved("lat,NS,lon\n40,N,3\n33,,18\n"))
    blank_is_north = read_terminals(saved("lat,sign,lon\n40,,3\n33,-,18\n"))
    assert blank_is_north.latitude_deg.tolist() == [40, -33]


def test_kml_areas_lines_and_fields():
    def ring(low, high):
        corners = f"{low},{low},0 {high}, {low},0\n\t{high},{high} {low} ,{high} {low},{low}"
        return f"<LinearRing><coordinates> {corners} </coordinates></LinearRing>"

    area = (
        f"<Polygon><innerBoundaryIs>{ring(11, 12)}</innerBoundaryIs>"
        f"<outerBoundaryIs>{ring(10, 14)}</outerBoundaryIs></Polygon>"
    )
    line = "<LineString><coordinates>20,20 23,24</coordinates></LineString>"
    limit = '<ExtendedData><Data name="flux_limit_db"><value>-120</value></Data></ExtendedData>'
    file = saved(
        f"<kml><Placemark><name>Both</name>{limit}<MultiGeometry>{area}{line}</MultiGeometry>"
        f"</Placemark><Folder><Placemark>{line}<name>Road</name></Placemark></Folder></kml>"
    )
    zones = read_zones(file)
    assert [(zone.name, zone.limit_db) for zone in zones] == [("Both", -120), ("Road", -109)]
    assert [(zone.shape.area, zone.shape.length) for zone in zones] == [(15, 25), (0, 5)]


@pytest.mark.parametrize(
    ("text", "fault"), [("1,2 3,4", "has 2 vertices"), ("1 2", "not numbers"), ("", "no vertices")]
)
def test_a_kml_point_is_one_pair_of_numbers(text, fault):
    with pytest.raises(InputError, match=f"feature 1: .*{fault}"):
        read_terminals(saved(FILES["kml"].replace("-3.5,40.25,0", text)))


def test_an_entity_is_never_expanded():
    Path("secret").write_text("1,2")
    kml = FILES["kml"].replace("-3.5,40.25,0", "&e;")
    with pytest.raises(InputError, match=r"(?i)entit"):
        read_terminals(
            saved(f'<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY e SYSTEM "secret">]>{kml}')
        )


@pytest.mark.parametrize("weight", ["=1+1", "#N/A", 2])
def test_a_workbooks_formulas_errors_and_hidden_rows(weight):
    book = openpyxl.Workbook()
    for row in (["lat", "lon", "weight"], [40, 3, 1], [41, 4, weight]):
        book.active.append(row)
    book.active.row_dimensions[2].hidden = weight == 2
    book.save("places.xlsx")
    if weight == 2:
        with pytest.warns(SatprecodeWarning, match="hidden"):
            assert read_terminals("places.xlsx").weight.tolist() == [1, 2]
    else:
        with pytest.raises(InputError, match="row 3: weight"):
            read_terminals("places.xlsx")


@pytest.mark.parametrize("padding", ["", "\u00a0"])
def test_the_usual_spellings_of_an_angle_read_alike_with_and_without_cleaning(padding):
    rows = ["33°54'36\"S;18.5° E", "-0°30′0.0″;7°06'00\"", "0.25 N;120W"]
    Path("places.csv").write_text("lat;lon\n" + "".join(f"{padding}{r}{padding}\n" for r in rows))
    found = read_terminals("places.csv")
    assert found.latitude_deg.tolist() == pytest.approx([-33.91, -0.5, 0.25])
    assert found.longitude_deg.tolist() == pytest.approx([18.5, 7.1, -120])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon,h\nA,40.25,-3.5,420\nB,-33.5,18.75,0",
        "name,lat,m,lon,ref\nA,40.25,7,-3.5,X1\nB,-33.5,80,18.75,X2",
        "lat,h,lon,h\n40.25,N,3.5,W\n33.5,S,18.75,E",
        "name,lat,lon,min_zoom,POP_MIN,weight\nA,40.25,-3.5,2,5,1\nB,-33.5,18.75,3,5,1",
        "name,lat,lon\nA,40.25,-3.5\nB,-33.5,18.75\n,,\n* To the nearest minute,,",
        "name;lat;lon\nA;40,25;-3,5\nB;-33,5;18,75\nSource: the survey of 2020\n† Not yet built",
        "lat,lon\n40.25,-3.5\n-33.5,18.75\nPositions are rounded, and may be old, or wrong.",
        "name,lat,lon\nA,40.25,-3.5\nB,-33.5,18.75\nTotal,,",
        "name,lat,lon\nA,40.25,-3.5\nB,-33.5,18.75\nTotal,6.75,15.25",
        "name,lat,lon\nNote: a mast,40.25,-3.5\n* The old mast by the sea.,-33.5,18.75",
        "lat,name,lon\n40.25 North,The mast on the hill by the sea.,-3.5\n-33.5,B,18.75",
        json.dumps([{"name": "A", "lat": 40.25, "lng": -3.5}, {"lng": "18.75", "lat": "33.5 S"}]),
        json.dumps({"count": 2, "sites": [{"y": y, "x": x, "type": "mast"} for x, y in POINTS]}),
        "\n".join(json.dumps({"latitude": y, "longitude": x}) for x, y in POINTS),
        json.dumps([FEATURES[0] | {"properties": {"name": "Total"}}, FEATURES[1]]),
    ],
)
def test_heights_footnotes_totals_and_records(text):
    terminals = read_terminals(saved(text))
    assert list(zip(terminals.longitude_deg, terminals.latitude_deg, strict=True)) == POINTS


def test_a_place_without_coordinates_is_no_footnote():
    with pytest.raises(InputError, match="row 3: latitude_deg is empty"):
        read_terminals(saved("name,lat,lon\nA,40,3\nVery Large Array,,"))


@pytest.mark.parametrize("name", ["population", "Z", "TOT_POP_2020"])
def test_a_grid_of_people_is_weighed_by_the_column_that_is_named(name):
    file = saved(f"X,Y,{name}\n6,48,310.5\n6,49,0\n7,48,\n")
    with pytest.warns(SatprecodeWarning, match=f"weight_column={name}"):
        assert read_terminals(file).weight.tolist() == [1, 1, 1]
    assert read_terminals(file, weight_column=name.lower()).weight.tolist() == [310.5, 0, 0]
    with pytest.raises(InputError, match="no column 'people'"):
        read_terminals(file, weight_column="people")


def test_flags_that_look_like_a_header_get_advice_that_works():
    file = saved("7\tA\t40.25\t-3.5\tY\tY\n8\tB\t-33.5\t18.75\tN\tY\n")
    with pytest.raises(InputError, match=r"without a header.*columns=\[name,lat,lon\]"):
        read_terminals(file)
    assert read_terminals(file, columns=["id", "name", "lat", "lon"]).id == ["7", "8"]

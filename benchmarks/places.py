"""The time and the memory of a process that reads many places, in each kind of file."""

import random
import tempfile
from pathlib import Path

from benchmarks.process import python

READ = "import sys; from satprecode.io.places import read_places; read_places(sys.argv[1], {})"
# What comes before the places, one place, and what comes after them.
KINDS = {
    "degrees.csv": ("id,name,lat,lon\n", "{n},Place {n},{north:.5f},{east:.5f}\n", ""),
    "minutes.csv": ("id,lat,lon\n", "{n},{north:.0f}°{m}'{s}\"N,{east:.0f}°{s}'{m}\"E\n", ""),
    "wkt.csv": ("id,WKT\n", "{n},POINT ({east:.5f} {north:.5f})\n", ""),
    "points.geojson": (
        '{"type":"FeatureCollection","features":[',
        '{comma}{{"type":"Feature","properties":{{"name":"P{n}"}},'
        '"geometry":{{"type":"Point","coordinates":[{east:.5f},{north:.5f}]}}}}\n',
        "]}",
    ),
    "points.kml": (
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>',
        "<Placemark><name>P{n}</name><Point><coordinates>{east:.5f},{north:.5f}</coordinates>"
        "</Point></Placemark>\n",
        "</Document></kml>",
    ),
    "points.gpx": (
        '<gpx xmlns="http://www.topografix.com/GPX/1/1">',
        '<wpt lat="{north:.5f}" lon="{east:.5f}"><name>P{n}</name></wpt>\n',
        "</gpx>",
    ),
}


def write(file: Path, count: int) -> None:
    (head, place, tail), rng = KINDS[file.name], random.Random(0)
    with file.open("w", encoding="utf-8") as stream:
        stream.write(head)
        for n in range(count):
            where = {"north": 60 * rng.random(), "east": 170 * rng.random()}
            stream.write(place.format(n=n, m=n % 60, s=n % 59, comma="," * (n > 0), **where))
        stream.write(tail)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for file in (Path(folder, name) for name in KINDS):
            for count in (100_000, 1_000_000):
                write(file, count)
                print(f"{file.name}, {count:,} places: {python('-c', READ, file)}", flush=True)


if __name__ == "__main__":
    main()

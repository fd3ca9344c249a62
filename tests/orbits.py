"""Element sets of a made-up constellation, in each format."""

import csv
import io
import json
import math

from sgp4 import exporter
from sgp4.api import WGS72, Satrec

TIME = "2026-03-01T06:00:00"


def satellites(count=120):
    records = []
    for i in range(count):
        record = Satrec()
        angles = (
            0.3,
            math.radians(53),
            (i * 2.4) % math.tau,
            15.06 * math.tau / 1440,
            i % 12 * 0.52,
        )
        record.sgp4init(WGS72, "i", 70000 + i, 27819.0, 1e-4, 0, 0, 1e-4, *angles)
        record.intldesg, record.classification = "26001A", "U"
        records.append(Satrec.twoline2rv(*exporter.export_tle(record)))
    return records


def as_tle(names=True):
    sets = ([f"DEMO-{s.satnum}"] * names + list(exporter.export_tle(s)) for s in satellites())
    return "".join(f"{line}\n" for lines in sets for line in lines)


def as_json():
    return json.dumps([exporter.export_omm(s, f"DEMO-{s.satnum}") for s in satellites()])


def as_csv():
    records, text = json.loads(as_json()), io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def as_xml():
    bodies = ("".join(f"<{k}>{v}</{k}>" for k, v in r.items()) for r in json.loads(as_json()))
    messages = "".join(f"<omm><body><segment>{body}</segment></body></omm>\n" for body in bodies)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:example">{messages}</ndm>'


def as_kvn():
    units = {"INCLINATION": " [deg]", "MEAN_MOTION": " [rev/day]"}
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n"
        + "".join(f"{key:<20} = {value}{units.get(key, '')}\n" for key, value in record.items())
        for record in json.loads(as_json())
    )

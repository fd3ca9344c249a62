"""Orbit mean-elements messages (OMM) as JSON, XML, KVN or a table."""

import contextlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree import ElementTree

from satprecode._utils.errors import InputError
from satprecode.io.import_report import ImportReport
from satprecode.io.tables.reading import read_table
from satprecode.io.text import clean, name_key, plain_number
from satprecode.scenario.real_orbits import ElementSet, days_since_origin

# The names and values of one record.
Fields = Iterable[tuple[str, Any]]

_HEADER_KEYS = ("meanmotion", "meananomaly")
# What SGP4 takes for granted, by name key. The ephemeris types 2 and 3 are its two halves.
_ASSUMED = {
    "MEAN_ELEMENT_THEORY": ("sgp4", "sgpsgp4", "sdp4", "sgp4sdp4"),
    "EPHEMERIS_TYPE": ("0", "00", "2", "3", "sgp4"),
    "REF_FRAME": ("teme", "temeofdate"),
    "TIME_SYSTEM": ("utc",),
    "CENTER_NAME": ("earth",),
}
_KVN_LINE = re.compile(
    r"(?m)^[ \t]*([A-Z][A-Z_0-9]*)[ \t]*=[ \t]*(.*?)(?:[ \t]+\[[^\]\n]*\])?[ \t\r]*$"
)


def parse_time(name: str, value: Any) -> datetime:
    """An ISO 8601 time, with a date or a day of the year; UTC unless it says otherwise."""
    text = clean(str(value)).replace("/", "-").removesuffix(" UTC")
    try:
        if ordinal := re.match(r"(\d{4})-(\d{3})(?!\d)", text):
            day = datetime(int(ordinal[1]), 1, 1) + timedelta(days=int(ordinal[2]) - 1)
            text = f"{ordinal[1]}-{day:%m-%d}{text[8:]}" if day.year == int(ordinal[1]) else ""
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{name} must be a time like 2026-05-30T12:00:00, not {value!r}") from None
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def element_set(where: str, record: Mapping[str, Any]) -> ElementSet:
    """Refuses a record that SGP4 would propagate wrongly."""
    for name, allowed in _ASSUMED.items():
        given = record.get(name_key(name))
        if given is not None and name_key(str(given)) not in ("", *allowed):
            raise InputError(
                f"{where}: {name} is {clean(str(given))[:40]}, but only SGP4 elements of an Earth "
                "orbit in the TEME frame and in UTC can be propagated"
            )

    def field(name: str) -> str:
        if name_key(name) not in record:
            raise InputError(f"{where}: the field {name} is missing")
        return str(record[name_key(name)])

    def number(name: str) -> float:
        text = plain_number(field(name)).replace(",", ".")
        with contextlib.suppress(ValueError):
            if math.isfinite(value := float(text)):
                return value
        raise InputError(f"{where}: {name} = {field(name)[:40]!r} is not a number")

    angles = (math.radians(number(n)) for n in ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY"))
    orbit = (number("BSTAR"), number("ECCENTRICITY"), *angles)
    orbit += (number("MEAN_MOTION") * math.tau / 1440, math.radians(number("RA_OF_ASC_NODE")))
    epoch = days_since_origin(parse_time(f"{where}: EPOCH", field("EPOCH")))
    catalogue, name = (clean(str(record.get(key) or "")) for key in ("noradcatid", "objectname"))
    return ElementSet(name or catalogue, catalogue or where, epoch, orbit)


def _from_json(report: ImportReport, text: str) -> list[Fields]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise report.error(f"not valid JSON: {error}") from None
    records = document if isinstance(document, list) else [document]
    return [record.items() if isinstance(record, dict) else () for record in records]


def _from_xml(report: ImportReport, text: str) -> list[Fields]:
    if re.search("<!(DOCTYPE|ENTITY)", text, re.I):  # Entities can expand without bound.
        raise report.error("holds no TLE or OMM element sets; is it a web page?")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise report.error(f"not valid XML: {error}") from None

    def key(node: ElementTree.Element) -> str:
        return name_key(node.get("parameter") or node.tag.rpartition("}")[2])

    segments = (node for node in root.iter() if key(node) == "segment")
    return [[(key(node), node.text or "") for node in one.iter()] for one in segments]


def _from_kvn(text: str) -> list[Fields]:
    """A key that comes again starts the next record."""
    records: list[dict[str, str]] = [{}]
    for name, value in _KVN_LINE.findall(text.replace("\r", "\n")):
        if name in records[-1] and name != "COMMENT":
            records.append({})
        records[-1][name] = value
    return [record.items() for record in records]


def records(report: ImportReport, text: str) -> dict[str, Fields] | None:
    """Each record by its place in the file. None if it is no JSON, XML, KVN or table of them."""
    text = text.lstrip("\ufeff \t\r\n")
    if text.startswith(("[", "{")):
        entries = _from_json(report, text)
    elif text.startswith("<"):
        entries = _from_xml(report, text)
    elif re.search(r"MEAN_ANOMALY[ \t]*=", text):
        entries = _from_kvn(text)
    elif table := read_table(report, _HEADER_KEYS):
        return {f"row {n}": zip(table.header, row, strict=False) for n, row in table.rows}
    else:
        return None
    return {f"entry {number}": entry for number, entry in enumerate(entries, 1)}

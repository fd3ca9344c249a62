"""Element sets as CelesTrak serves them: TLE of two or three lines, and OMM as CSV or JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from satprecode.errors import InputError
from satprecode.io.files import PathLike, readable_file
from satprecode.io.text import clean, find_table, name_key, plain_number, read_text
from satprecode.scenario.real_orbits import (
    JULIAN_DATE_OF_ORIGIN,
    ElementSet,
    RealConstellation,
    days_since_origin,
)

_OMM_NUMBERS = (
    "BSTAR",
    "ECCENTRICITY",
    "ARG_OF_PERICENTER",
    "INCLINATION",
    "MEAN_ANOMALY",
    "MEAN_MOTION",
    "RA_OF_ASC_NODE",
)


def parse_time(name: str, value: Any) -> datetime:
    """An ISO 8601 time; UTC unless it says otherwise."""
    try:
        time = datetime.fromisoformat(clean(str(value)).replace("/", "-").removesuffix(" UTC"))
    except ValueError:
        raise InputError(f"{name} must be a time like 2026-05-30T12:00:00, not {value!r}") from None
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


def _from_tle(path: Path, text: str) -> Iterator[ElementSet]:
    lines = ((n, clean(line).replace("\xa0", " ")) for n, line in enumerate(text.splitlines(), 1))
    name, first = "", None
    for number, line in (item for item in lines if item[1]):
        where = f"{path}, line {number}"
        is_element = line[:2] in ("1 ", "2 ") and len(line) > 24
        if is_element and (len(line) < 68 or not line.isascii()):
            raise InputError(f"{where}: a TLE line has 69 ASCII characters; this one is damaged")
        if is_element and line[68:69].strip() not in ("", str(compute_checksum(line))):
            raise InputError(f"{where}: the TLE line's checksum is wrong")
        if first is not None:
            if not line.startswith("2 ") or line[2:7] != first[2:7]:
                raise InputError(f"{where}: expected line 2 of satellite {first[2:7]}")
            sat = Satrec.twoline2rv(first, line)
            epoch = sat.jdsatepoch - JULIAN_DATE_OF_ORIGIN + sat.jdsatepochF
            orbit = (sat.bstar, sat.ecco, sat.argpo, sat.inclo, sat.mo, sat.no_kozai, sat.nodeo)
            yield ElementSet(name or first[2:7], str(sat.satnum), epoch, orbit)
            name, first = "", None
        elif not is_element:
            name = line.removeprefix("0 ")
        elif line[0] == "2":
            raise InputError(f"{where}: line 2 of a TLE without its line 1")
        else:
            first = line
    if first is not None:
        raise InputError(f"{path}: the last TLE has no line 2; is the file cut short?")


def _from_omm(where: str, record: Mapping[str, Any]) -> ElementSet:
    """From fields by name key."""

    def field(name: str) -> str:
        if name_key(name) not in record:
            raise InputError(f"{where}: the field {name} is missing")
        return str(record[name_key(name)])

    def number(name: str) -> float:
        text = plain_number(field(name)).replace(",", ".")
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise InputError(f"{where}: {name} = {field(name)[:40]!r} is not a number")

    drag, eccentricity, perigee, tilt, anomaly, turns_a_day, node = map(number, _OMM_NUMBERS)
    angles = map(math.radians, (perigee, tilt, anomaly))
    orbit = (drag, eccentricity, *angles, turns_a_day * math.tau / 1440, math.radians(node))
    epoch = days_since_origin(parse_time(f"{where}: EPOCH", field("EPOCH")))
    catalogue, name = (clean(str(record.get(key) or "")) for key in ("noradcatid", "objectname"))
    return ElementSet(name or catalogue, catalogue or where, epoch, orbit)


def _read_elements(path: Path) -> Iterator[ElementSet]:
    text = read_text(path).content
    if text.lstrip("\ufeff \t\r\n")[:1] in ("[", "{"):
        try:
            records = json.loads(text.lstrip("\ufeff"))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid JSON: {error}") from None
        for number, record in enumerate(records if isinstance(records, list) else [records], 1):
            fields = record.items() if isinstance(record, dict) else ()
            yield _from_omm(f"{path}, entry {number}", {name_key(k): v for k, v in fields})
    elif table := find_table(path, text, [name_key(n) for n in ("MEAN_MOTION", "MEAN_ANOMALY")]):
        keys = [name_key(name) for name in table.header]
        for number, row in table.rows:
            yield _from_omm(f"{path}, row {number}", dict(zip(keys, row, strict=False)))
    else:
        yield from _from_tle(path, text)


def read_constellation(
    path: PathLike, *, time: str | datetime | None = None, window_minutes: float = 0.0
) -> RealConstellation:
    """The satellites of a TLE or OMM file, for `Scenario`.

    Args:
        path: the file; its content decides the format.
        time: when the drops happen, in ISO 8601; by default the median epoch of the elements.
        window_minutes: each drop falls at a random moment this long after ``time`` at most.
    """
    file = readable_file(path)
    start = None if time is None else parse_time("constellation.time", time)
    elements = list(_read_elements(file))
    if not elements:
        raise InputError(f"{file}: holds no TLE or OMM element sets")
    return RealConstellation(elements, start, window_minutes, label=str(file))

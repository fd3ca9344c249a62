"""Orbit files as catalogues serve them: TLE of two or three lines, and OMM in any of its forms."""

import fnmatch
import re
from collections.abc import Iterator, Sequence
from datetime import datetime

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from satprecode.io.disk import PathLike, readable_file
from satprecode.io.import_report import ImportReport
from satprecode.io.orbits import omm
from satprecode.io.tables.workbooks import is_workbook
from satprecode.io.text import clean, name_key, read_text, warn_of_code_page
from satprecode.scenario.real_orbits import JULIAN_DATE_OF_ORIGIN, ElementSet, RealConstellation

# How catalogues name debris, rocket bodies and spent kick motors.
_JUNK_NAME = re.compile(r"\b(DEB|DEBRIS|R/B|AKM|PKM|COOLANT)\b", re.I)
_JUNK_TYPES = ("debris", "deb", "rocketbody", "rb")
_EPHEMERIS_TYPE_COLUMN = 62


def _from_tle(report: ImportReport, text: str) -> Iterator[ElementSet]:
    lines = ((n, clean(line).replace("\xa0", " ")) for n, line in enumerate(text.splitlines(), 1))
    name, first, unchecked = "", None, []
    for number, line in (item for item in lines if item[1]):
        where = f"line {number}"
        is_element = line[:2] in ("1 ", "2 ") and len(line) > 24
        if is_element and (len(line) < 68 or not line.isascii()):
            raise report.error("a TLE line has 69 ASCII characters; this one is damaged", where)
        if is_element and line[68:69].strip() not in ("", str(compute_checksum(line))):
            unchecked.append(number)
        if is_element and line[0] == "1" and (kind := line[_EPHEMERIS_TYPE_COLUMN]) not in " 023":
            raise report.error(f"the EPHEMERIS_TYPE {kind} is not SGP4's", where)
        if first is not None:
            if not line.startswith("2 ") or line[2:7] != first[2:7]:
                raise report.error(f"expected line 2 of satellite {first[2:7]}", where)
            sat = Satrec.twoline2rv(first, line)
            epoch = sat.jdsatepoch - JULIAN_DATE_OF_ORIGIN + sat.jdsatepochF
            orbit = (sat.bstar, sat.ecco, sat.argpo, sat.inclo, sat.mo, sat.no_kozai, sat.nodeo)
            yield ElementSet(name or first[2:7], str(sat.satnum), epoch, orbit)
            name, first = "", None
        elif not is_element:
            name = line.removeprefix("0 ")
        elif line[0] == "2":
            raise report.error("line 2 of a TLE without its line 1", where)
        else:
            first = line
    if first is not None:
        raise report.error("the last TLE has no line 2; is the file cut short?")
    if unchecked:
        report.warn(
            f"line {unchecked[0]}: the checksum is wrong, as in {len(unchecked)} lines in all. "
            "They are read as they stand, which is right only if they were edited on purpose"
        )


def _read_elements(report: ImportReport, text: str) -> Iterator[tuple[ElementSet, str]]:
    """Each set, with its object's type if the file tells it."""
    records = omm.records(report, text)
    if records is None:
        yield from ((element, "") for element in _from_tle(report, text))
    for where, fields in (records or {}).items():
        record = {name_key(name): value for name, value in fields}
        element = omm.element_set(f"{report.path}, {where}", record)
        yield element, name_key(str(record.get("objecttype")))


def read_constellation(
    path: PathLike,
    *,
    time: str | datetime | None = None,
    window_minutes: float = 0.0,
    name: str | None = None,
) -> RealConstellation:
    """The satellites of a TLE or OMM file, for `Scenario`. Debris and rocket bodies are left out.

    Args:
        path: the file; its content decides the format.
        time: when the drops happen, in ISO 8601; by default the median epoch of the elements.
        window_minutes: each drop falls at a random moment this long after ``time`` at most.
        name: keeps the satellites whose name holds this text, in any case. ``*`` is any text.

    Example:
        >>> len(read_constellation("data/example_orbits.tle", name="demo"))
        288
    """
    report = ImportReport(readable_file(path))
    start = None if time is None else omm.parse_time("constellation.time", time)
    text, guessed = ("", False) if is_workbook(report.path) else read_text(report.path)
    every = list(_read_elements(report, text))
    if not every:
        raise report.error("holds no TLE or OMM element sets")
    if guessed:
        warn_of_code_page(report.path, (one.name for one, _ in every), "save the file as UTF-8")
    if isinstance(name, Sequence) and not isinstance(name, str):
        name = f"[{','.join(map(str, name))}]"  # YAML and Hydra read [DTC] as a list.
    if name is not None:
        pattern = "*" + str(name).casefold().replace("[", "[[]") + "*"
        known = ", ".join(dict.fromkeys(element.name for element, _ in every[:3]))
        every = [one for one in every if fnmatch.fnmatchcase(one[0].name.casefold(), pattern)]
        if not every:
            raise report.error(f"no satellite's name holds {name!r}; the first are {known}")
    elements = [
        element
        for element, kind in every
        if kind not in _JUNK_TYPES
        and (kind in ("payload", "pay") or not _JUNK_NAME.search(element.name))
    ]
    note = f"{len(every) - len(elements)} of {len(every)} element sets are debris or rocket bodies"
    if not elements:
        raise report.error(note)
    if len(elements) < len(every):
        report.warn(f"{note}, and are left out")
    return RealConstellation(elements, start, window_minutes, label=str(report.path))

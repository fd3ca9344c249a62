"""What the name of a column or of a property says that it holds."""

import re

from satprecode.io.demands import DEMAND_UNITS
from satprecode.io.text import name_key

_OWNER = "(?:geo|gps|site|station|terminal|user|ue|point|decimal|wgs84|y|x)?"
_ANGLES = {
    "latitude_deg": f"{_OWNER}lat(?:itude)?",
    "longitude_deg": f"{_OWNER}(?:lon(?:g|gitude)?|lng)",
}
_WHOLE = (
    "(?:in)?(?:dec(?:imal)?)?(?:d|deg(?:rees?)?|dd|dms|rad(?:ians?)?|(?:n|e|north|east))*(?:wgs84)?"
)
PARTS = {
    "minutes": "m|mins?|minutes?",
    "seconds": "s|secs?|seconds?",
    "hemisphere": "h|hem|hemi|hemisphere|dir|direction|ref|sign|ns|ew",
}
_FLUX = "(?:pfd|(?:power)?flux(?:density)?)"
_BOUND = "(?:protection)?(?:limit|threshold|thresh|max(?:imum)?|criterion)"
_FLUX_UNIT = "(?:in)?dbw(?:per)?m2(?:per)?1?mhz"
_FIELDS = {
    **{name: angle + _WHOLE for name, angle in _ANGLES.items()},
    **{f"{n} {part}": f"{a}(?:{ends})" for n, a in _ANGLES.items() for part, ends in PARTS.items()},
    "x": "(?:point)?x(?:coord(?:inate)?)?",
    "y": "(?:point)?y(?:coord(?:inate)?)?",
    "easting": "eastingm?",
    "northing": "northingm?",
    "shape": "wkt|wktgeom|geometry|geom|thegeom|geometrywkt",
    "pair": "latl(?:on|ong|ng)|latitudelongitude",
    "crs": "crs|srs|srid|epsg(?:code)?",
    "weight": "weights?",
    "flux_limit_db": (
        f"(?:limit|{_FLUX}{_BOUND}|{_BOUND}{_FLUX})(?:dbw?|{_FLUX_UNIT})?|{_BOUND}{_FLUX_UNIT}"
    ),
    "radius_m": "(?!.*units?$).*(?:radius|buffer|buffdist).*|(?:r|rad)k?m|proximity",
}
# Of several in one header, the first here that tells all rows apart counts.
IDS = ("id", "terminalid", "userid", "terminal", "user")
NAMES = ("name", "title", "label", "site", "station", "city", "town", "place", "zone")


def field_of(name: str) -> str | None:
    """The field that a column of this name holds, if we know it."""
    key = name_key(name)
    if key in DEMAND_UNITS:
        return "demand"
    return next((field for field, pattern in _FIELDS.items() if re.fullmatch(pattern, key)), None)


def gives_a_place(name: str) -> bool:
    return field_of(name) in ("latitude_deg", "y", "northing", "pair", "shape")


def is_label(name: str) -> bool:
    """Whether a column of this name could name the places."""
    key = name_key(name)
    return key in IDS or key in NAMES or key.endswith(("id", "name", "code"))


class KnownNames:
    """Whether a cell is one of a header of places."""

    def __contains__(self, key: object) -> bool:
        return key in IDS or key in NAMES or (len(str(key)) < 40 and field_of(str(key)) is not None)

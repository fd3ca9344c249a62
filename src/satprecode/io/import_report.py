"""What became of every row, column and variable of a file."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from satprecode._utils.errors import InputError, warn
from satprecode.io.text import name_words

_MOST_NAMES = 12
# What something that was left out seems to hold, by the words of its name.
_TELLING = {
    "a velocity": r"vel\w*|speed|heading|v[xyz]|[xyz]dot|d[xyz]dt",
    # A "min" beside any other word is a minimum, as in min_zoom.
    "minutes or seconds of arc": (
        r"minutes?|seconds?|arcmin|arcsec|(^|(lat\w*|lon\w*|lng|arc|[nsew]) )(mins?|secs?)$"
    ),
    "a hemisphere": r"hemi?\w*|ns|ew|dir",
    "a unit or a frame": r"units?|crs|srs|srid|epsg|datum|frame",
    "a weight": r"weights?",
    "a demand": r"demands?|(required|target|requested) rate|rate (req\w*|target)",
    "a flux limit": r"\w*(flux|pfd|limit|thresh)\w*|criteri\w*|db ?[wmu]\w*",
    "the size of a zone": (
        r"diam\w*|dist|distance|range|extent|bbox|bounds|width|km|north|south|[xy](min|max)"
        r"|(min|max) ?(lat\w*|lon\w*|[xy])|(lat|lon)\w* ?(min|max)"
        # A Shapefile keeps ten letters of a name such as protection_radius_km.
        r"|^(protection|exclusion|separation|coordinati|keep ?out\w*( ra?d?)?)$"
    ),
    "a part of the channel": r"gains?|pathloss|loss|kfactor|rician|noise|power|phase",
}
_observers: ContextVar[tuple[Callable[["ImportReport"], object], ...]] = ContextVar(
    "import_reports", default=()
)


def listed(items: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    every = list(items)
    more = len(every) - _MOST_NAMES
    return ", ".join(every[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def _shown(name: str) -> str:
    return name if re.fullmatch(r"[\w.]{1,40}", name) else repr(name[:40])


@dataclass
class ImportReport:
    """How one file was read.

    Attributes:
        rows: how many rows or features were used.
        skipped: how many were not, by the reason.
        used: for each column or variable that counts, as what and in which unit.
        left_out: for each other one, why not.
        notes: what was assumed, such as the frame and the order of the axes.
        details: a line on each thing that was read, as on each zone.
        spelling: how the user of this command writes a setting for this file.
    """

    path: Path
    rows: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    used: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    spelling: str = "--{name} {value}"

    def setting(self, name: str, value: str) -> str:
        """A setting as the user would write it, for a message that advises it."""
        if "," in value and self.spelling.endswith("={value}"):
            value = f"[{value}]"  # Hydra takes bare commas for a sweep.
        key = name.replace("_", "-") if self.spelling.startswith("--") else name
        return self.spelling.format(name=key, value=value)

    def warn(self, note: str) -> None:
        """Warn of something in this file."""
        warn(f"{self.path}: {note}", stacklevel=3)

    def error(self, fault: str, where: str = "") -> InputError:
        """What refuses this file. ``where`` is a part of it, such as "row 3"."""
        return InputError(f"{self.path}{', ' if where else ''}{where}: {fault}")

    def use(self, name: str, what: str) -> None:
        """Enter a column as used, also if it was left out so far."""
        self.used[name] = what
        self.left_out.pop(name, None)

    def leave_out(self, names: Iterable[str]) -> None:
        """Enter those of ``names`` that have no entry yet."""
        for name in names:
            if name.strip() and name not in self.used:
                self.left_out.setdefault(name, "no known name")

    def unknown(self, pattern: str) -> list[str]:
        """What was left out for its unknown name, and has words that match the pattern."""
        names = (name for name, why in self.left_out.items() if why == "no known name")
        return [n for n in names if re.search(rf"\b(?:{pattern})\b", " ".join(name_words(n)))]

    def close(self, matters: Iterable[str]) -> None:
        """Warn of what was left out and seems to be among ``matters``, and tell the observers."""
        for what in matters:
            if names := self.unknown(_TELLING[what]):
                self.warn(
                    f"{listed(repr(name[:40]) for name in names)} may hold {what}, but is left "
                    "out; give it a name that docs/files.md or docs/flux.md lists, or remove it"
                )
        for observer in _observers.get():
            observer(self)

    def __str__(self) -> str:
        used = listed(
            what if what.partition(" ")[0] == name else f"{_shown(name)} as {what}"
            for name, what in self.used.items()
        )
        count = [f"{self.rows:,} row{'s' * (self.rows > 1)}"] if self.rows else []
        lines = [f"{self.path.name}: {'; '.join([*count, used, *self.notes])}"]
        rest = [f"{count:,} {why}" for why, count in self.skipped.items() if count]
        for why in dict.fromkeys(self.left_out.values()):
            names = (_shown(name) for name, own in self.left_out.items() if own == why)
            rest.append(f"{listed(names)} ({why})")
        if rest:
            lines.append(f"left out: {'; '.join(rest)}")
        return "\n".join(lines + [f"  {line}" for line in self.details])


@contextlib.contextmanager
def telling(observer: Callable[[ImportReport], object]) -> Iterator[None]:
    token = _observers.set((*_observers.get(), observer))
    try:
        yield
    finally:
        _observers.reset(token)


@contextlib.contextmanager
def import_reports() -> Iterator[list[ImportReport]]:
    """Collects a report of each file of channels, places or zones that is read within the block.

    A report has ``rows``, and says by name what was ``used``, ``left_out`` and ``skipped``, and
    in ``notes`` what was assumed. Its text is what the commands print.

    Example:
        >>> with import_reports() as files:
        ...     csi = read_csi("data/example_drops.csv")
        >>> files[0].rows, files[0].used["gain_db"], files[0].left_out
        (720, 'gain_db [dB]', {})
    """
    found: list[ImportReport] = []
    with telling(found.append):
        yield found


accounts = import_reports

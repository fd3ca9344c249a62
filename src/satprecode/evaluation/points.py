"""From a figure's config to its points, for clusters and fleets alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from satprecode._utils import limits
from satprecode._utils.checks import check_choice, check_int, check_list
from satprecode._utils.data import shipped_table
from satprecode._utils.errors import InputError
from satprecode.criteria import Criterion
from satprecode.evaluation.entries import Entry, Row

LABELS: dict[str, Any] = shipped_table("evaluation/labels.toml")
AXES: dict[str, list[str]] = LABELS["axes"]
_WITHOUT = {"hardware.mcs": "Shannon", "hardware.beam_ports": "every element"}


def _settings(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be scenario settings, like {{num_users: 12}}, not {value!r}")
    settings = dict(value)
    for key in settings.keys() & {"array", "terminal.array"}:
        settings[key] = "{}x{}".format(*limits.check_array(settings[key], key))
    return settings


def label_of(key: str, value: Any) -> str:
    if value is None and key.startswith("hardware."):
        return _WITHOUT.get(key, "no antenna limit")
    return AXES[key][0].format(value) if key in AXES else f"{key}={value}"


@dataclass(frozen=True)
class Point:
    """A place on a figure's x axis.

    Attributes:
        source: where its drops come from, or None if the data cannot supply them.
        system: the points of one system share their random draws.
    """

    x: float
    label: str
    source: Any
    system: int = 0


@dataclass(frozen=True)
class Figure:
    """One figure of a study.

    Attributes:
        values: those of an axis that is no setting of the scenario, such as iterations.
        blind: the schemes that get a second curve, for which they are not told of the errors.
    """

    name: str
    kind: str
    axis: str
    points: list[Point]
    values: list[Any]
    blind: list[str]


class Settings(NamedTuple):
    """The arguments of `Study` that hold for all its points, checked."""

    drops: int | None
    draws: int
    seed: int
    split: str = "eval"
    workers: int | None = None
    criterion: Criterion | None = None
    cache_dir: Path | None = None


# A point, and the entries that are measured at it.
Task = tuple[Figure, Point, Mapping[str, Entry]]


class Subject(Protocol):
    """What a study measures on: clusters, or whole fleets.

    Attributes:
        reference: the scheme that is always measured, and that the others are compared with.
        keys: those that a figure's config may have.
        kinds: each kind of figure, with the check of its ``values`` if it has an axis of its own.
    """

    reference: str
    keys: tuple[str, ...]
    kinds: Mapping[str, Callable[[str, Any], object] | None]

    def variant(self, settings: Mapping[str, Any]) -> Any:
        """The source of a point with these settings, or None if there can be none."""

    def systems(self, count: int) -> list[Point]:
        """The points of a figure over random systems."""

    def can_measure(self, figure: Figure, point: Point) -> bool: ...

    def measure(self, tasks: Sequence[Task]) -> Iterator[Iterator[Row]]:
        """The rows of each task. Work that the tasks share is done before this returns."""


def plan_figure(name: str, config: Any, subject: Subject) -> Figure:
    """Check a figure's config. It gives ``vary`` and ``values``, or ``points``, or neither."""
    where = f"study.figures.{name}"
    if not isinstance(config, Mapping) or not name.replace("_", "").isalnum():
        raise InputError(f"{where} must be a section, named with letters, digits and underscores")
    for key in config:
        check_choice(f"a key of {where}", key, subject.keys)
    kind = check_choice(f"{where}.kind", config.get("kind", "rates"), subject.kinds)
    if "systems" in config:
        count = check_int(f"{where}.systems", config["systems"], 1, 100_000)
        return Figure(name, kind, "point", subject.systems(count), [], [])

    axis = config.get("vary")
    check_value = subject.kinds[kind]
    values = check_list(f"{where}.values", config.get("values")) if axis or check_value else []
    for value in values if check_value else ():
        check_value(f"{where}.values", value)  # type: ignore[misc]
    listed = [{axis: value} for value in values] if axis else config.get("points", [{}])
    fixed = _settings(f"{where}.fixed", config.get("fixed", {}))
    # Values that are not all numbers, such as a headroom of null among others, stand in a row.
    numeric = axis and all(isinstance(value, int | float) for value in values)
    points = []
    for position, point in enumerate(check_list(f"{where}.points", listed)):
        changes = _settings(f"{where}.points", point)
        label = ", ".join(label_of(key, value) for key, value in changes.items()) or "default"
        try:
            source = subject.variant({**fixed, **changes})
        except (InputError, TypeError) as error:
            raise InputError(f"{where}: {error}") from None
        points.append(Point(changes[axis] if axis and numeric else position, label, source))
    if len({point.label for point in points}) < len(points):
        raise InputError(f"{where} has the same point twice")
    blind = check_list(f"{where}.blind", config["blind"]) if config.get("blind") else []
    axis = axis if axis and None not in values else "point"
    return Figure(name, kind, axis, points, values, list(map(str, blind)))

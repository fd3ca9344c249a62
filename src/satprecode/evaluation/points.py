"""From a figure's config to the drop sources of its points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from satprecode import limits
from satprecode.checks import check_choice, check_int, check_list
from satprecode.errors import InputError
from satprecode.scenario import DropSource, Scenario, WideSet

_LABELS = {
    "num_users": "K={}",
    "num_satellites": "S={}",
    "array": "{}",
    "power_dbm": "{} dBm",
    "phase_var": "ς²={}",
    "k_factor_db": "κ={} dB",
    "channel": "{}",
    "hardware": "{}",
    "radius_km": "{} km around",
    "globe": "the globe",
    "users_per_satellite": "{} users a satellite",
    "serving_satellites": "{} serving",
    "flux_limit_db": "{} dBW/m²/MHz",
    "hardware.antenna_headroom_db": "{} dB headroom",
    "hardware.gain_error_db": "{} dB gain error",
    "hardware.phase_error_deg": "{}° phase error",
    "hardware.pointing_error_deg": "{}° pointing error",
    "hardware.mcs": "{}",
    "hardware.element": "{} element",
}
_KEYS = ("kind", "vary", "values", "points", "fixed", "blind", "systems")


@dataclass(frozen=True)
class Point:
    """A place on a figure's x axis. ``source`` is None if the data cannot supply it.

    The points of one ``system`` share their random draws. Each of the wide set's has its own.
    """

    x: float
    label: str
    source: DropSource | None
    system: int = 0


@dataclass(frozen=True)
class Figure:
    """One figure of a study. ``values`` are those of an axis that is no scenario setting.

    Each scheme in ``blind`` gets a second curve, for which it is not told of the hardware.
    """

    name: str
    kind: str
    axis: str
    points: list[Point]
    values: list[Any]
    blind: list[str]


def _settings(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be scenario settings, like {{num_users: 12}}, not {value!r}")
    settings = dict(value)
    if "array" in settings:
        settings["array"] = "{}x{}".format(*limits.check_array(settings["array"]))
    return settings


def label_of(key: str, value: Any) -> str:
    if value is None and key.startswith("hardware."):
        return {"hardware.mcs": "Shannon"}.get(key, "no antenna limit")
    return _LABELS.get(key, key + "={}").format(value)


def _systems(count: int, source: DropSource) -> list[Point]:
    """The first evaluation systems of the wide set, on the hardware of the source."""
    if not isinstance(source, WideSet):
        source = WideSet(hardware=source.drops([0], "eval", 0).hardware)
    return [Point(n, f"system {n}", source.system(n), n) for n in range(count)]


def plan_figure(name: str, config: Any, source: DropSource, kinds: list[str]) -> Figure:
    """Check a figure's config. It gives ``vary`` and ``values``, or ``points``, or neither."""
    where = f"study.figures.{name}"
    if not isinstance(config, Mapping) or not name.replace("_", "").isalnum():
        raise InputError(f"{where} must be a section, named with letters, digits and underscores")
    for key in config:
        check_choice(f"a key of {where}", key, _KEYS)
    kind = check_choice(f"{where}.kind", config.get("kind", "rates"), kinds)
    if "systems" in config:
        count = check_int(f"{where}.systems", config["systems"], 1, 100_000)
        return Figure(name, kind, "point", _systems(count, source), [], [])
    axis, values = config.get("vary") or "point", []
    if "vary" in config or kind in ("convergence", "independence"):
        values = check_list(f"{where}.values", config.get("values"))
    points = [{axis: v} for v in values] if "vary" in config else config.get("points", [{}])
    fixed = _settings(f"{where}.fixed", config.get("fixed", {}))
    planned = []
    # The wide set has no one size or power to vary, so such points are of the paper's system.
    named = Scenario(hardware=source.hardware) if isinstance(source, WideSet) else source
    # Values that are not all numbers, such as a headroom of null among others, stand in a row.
    numeric = all(isinstance(value, int | float) for value in values)
    for position, point in enumerate(check_list(f"{where}.points", points)):
        changes = _settings(f"{where}.points", point)
        label = ", ".join(label_of(key, value) for key, value in changes.items())
        x = changes.get(axis)
        try:
            variant = named.variant(**{**fixed, **changes})
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        planned.append(
            Point(
                x if numeric and isinstance(x, int | float) else position,
                label or "default",
                variant,
            )
        )
    if len({point.label for point in planned}) < len(planned):
        raise InputError(f"{where} has the same point twice")
    blind = check_list(f"{where}.blind", config["blind"]) if config.get("blind") else []
    axis = "point" if None in values else axis
    return Figure(name, kind, axis, planned, values, list(map(str, blind)))

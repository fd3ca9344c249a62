"""The settings and positions that our own channel files hold beside the channel.

They are read only from a file with one of `_MARKS`, since a user's variable named ``array`` or
``hardware`` may mean anything. What the user gives when reading goes before them.
"""

import ast
import dataclasses
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from satprecode._utils.errors import warn
from satprecode.io.channels.containers import container_kind, open_container
from satprecode.io.disk import check_version
from satprecode.scenario import LinkBudget, Scenario
from satprecode.system.csi_error import CsiError
from satprecode.system.hardware import Hardware
from satprecode.system.places import Places
from satprecode.system.terminal import Terminal

FORMAT_VERSION = 1
_MARKS = ("settings_version", "benchmark_version")
# Each is stored as text, such as "angle_deg=1.0 gain_db=0.0".
RECORDS = {
    "link_budget": LinkBudget,
    "hardware": Hardware,
    "csi_error": CsiError,
    "terminal": Terminal,
}
# Under their own names, two of these would be fields of the channel, which go before the user's.
_NUMBERS = {"array": "array", "power_dbm": "default_power_dbm", "phase_var": "default_phase_var"}
SETTINGS = (*_NUMBERS, *RECORDS)
# In the order of `Places`.
_PLACES = ("user_position", "user_up", "satellite_position", "satellite_nadir", "satellite_heading")
VARIABLES = (*_MARKS, *RECORDS, *_NUMBERS.values(), *_PLACES, "earth_flattening", "may_serve")


def stored_settings(settings: Mapping[str, Any], places: Places | None) -> dict[str, Any]:
    """The variables for some of `SETTINGS`, and for the positions."""
    stored: dict[str, Any] = {_MARKS[0]: FORMAT_VERSION}
    for name, value in settings.items():
        if name in RECORDS:
            stored[name] = " ".join(f"{k}={v}".replace(" ", "") for k, v in vars(value).items())
        else:
            stored[_NUMBERS[name]] = np.array(value, float)
    if places is not None:
        stored |= dict(zip(_PLACES, places, strict=False))
        stored["earth_flattening"] = np.nan if places.flattening is None else places.flattening
    return stored


def _record(kind: type, text: str) -> Any:
    fields = {}
    for name, _, value in (word.partition("=") for word in text.split() if word != "none"):
        fields[name] = value
        with suppress(ValueError, SyntaxError):  # What is no number or constant is a name.
            fields[name] = ast.literal_eval(value)
    return kind(**fields)


def read_settings(file: Path) -> dict[str, Any]:
    """Those of `SETTINGS` that the file has, its ``places``, and a fleet's ``may_serve``."""
    if (container := container_kind(file)) is None:
        return {}
    with open_container(file, container) as root:
        if not root.keys() & _MARKS:
            return {}
        found = {name: root[name]() for name in VARIABLES if name in root}
        check_version(file, int(np.ravel(found.get(_MARKS[0], 1))[0]), FORMAT_VERSION)
        own = {n: _record(kind, found[n].item()) for n, kind in RECORDS.items() if n in found}
        own |= {n: found[key].squeeze().tolist() for n, key in _NUMBERS.items() if key in found}
        if "may_serve" in found:
            own["may_serve"] = np.asarray(found["may_serve"]) != 0
        if "array" in own:
            own["array"] = tuple(map(int, own["array"]))
        if "earth_flattening" in found:
            flattening = found["earth_flattening"].item()
            frame = None if np.isnan(flattening) else flattening
            points = (found[name] for name in _PLACES)
            own["places"] = Places._make((*points, frame, LinkBudget.bandwidth_hz))
        elif own.get("csi_error", CsiError).position_km:  # As version 0.4 exported its cases
            own["csi_error"] = own["csi_error"].replace(position_km=0)
            warn(f"{file}: has no positions, so its error of position is lost; export it again")
    return own


def with_settings(model: Scenario, own: Mapping[str, Any], chosen: Collection[str]) -> Scenario:
    """``model`` with a file's own records, but for what the user has set.

    That is whatever differs from its default, and whatever ``chosen`` names: a record such as
    ``hardware``, or a field such as ``mcs``.
    """
    changes = {}
    for name in (RECORDS.keys() & own.keys()) - set(chosen):
        given, usual = vars(getattr(model, name)), vars(RECORDS[name]())
        kept = {key: value for key, value in given.items() if key in chosen or value != usual[key]}
        changes[name] = dataclasses.replace(own[name], **kept)
    return dataclasses.replace(model, **changes) if changes else model

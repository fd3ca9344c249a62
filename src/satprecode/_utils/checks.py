"""Checks of settings, whose errors name the setting at fault."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from types import NoneType
from typing import Any, get_args

from satprecode._utils.errors import InputError


def _bounds(low: float, high: float) -> str:
    if math.isinf(high):
        return "" if math.isinf(low) else f" of at least {low:g}"
    return f" from {low:g} to {high:g}"


def check_int(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return ``value`` if it is a whole number within the bounds."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not low <= value <= high:
        raise InputError(f"{name} must be a whole number{_bounds(low, high)}, not {value!r}")
    return int(value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a float if it is finite and within the bounds."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or not low <= value <= high:
        raise InputError(f"{name} must be a number{_bounds(low, high)}, not {value!r}")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def check_range(name: str, value: Any, low: float, high: float) -> tuple[float, float]:
    """Return ``value`` as an ordered pair of numbers within the bounds."""
    pair = check_list(name, value)
    if len(pair) != 2:
        raise InputError(f"{name} must be a pair [low, high], not {value!r}")
    first = check_number(name, pair[0], low, high)
    return first, check_number(name, pair[1], first, high)


def check_list(name: str, value: Any) -> list[Any]:
    """Return the items of ``value`` if it is a list with at least one."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if not items:
        raise InputError(f"{name} must be a list with at least one entry, not {value!r}")
    return items


def check_choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    known = list(choices)
    if value not in known:
        hint = suggestion(str(value), known)
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}{hint}")
    return str(value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "did you mean" clause, or nothing if no known word is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def store(instance: object, **values: Any) -> None:
    """Keep checked values on a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def replace_known(instance: Any, what: str, changes: Mapping[str, Any]) -> Any:
    """`dataclasses.replace`, which refuses an unknown field as ``what``."""
    for name in changes:
        check_choice(what, name, (field.name for field in dataclasses.fields(instance)))
    return dataclasses.replace(instance, **changes)


def checked(default: Any, check: Callable[..., Any], *limits: Any) -> Any:
    """A dataclass's field, which `check_fields` passes through ``check(name, value, *limits)``."""
    return dataclasses.field(default=default, metadata={"check": (check, limits)})


def check_fields(kind: type[Any], instance: object, prefix: str = "") -> None:
    """Check and keep the values of the `checked` fields. None passes where their type allows it.

    ``kind`` is the class that declares them, since a subclass's new default would hide a check.
    """
    for field in dataclasses.fields(kind):
        value = getattr(instance, field.name)
        if field.metadata and not (value is None and NoneType in get_args(field.type)):
            check, limits = field.metadata["check"]
            store(instance, **{field.name: check(prefix + field.name, value, *limits)})

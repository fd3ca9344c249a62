"""Criteria by name."""

from collections.abc import Mapping
from typing import Any

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError
from satprecode.criteria.base import Criterion
from satprecode.criteria.demands import MaxMin, MetDemand, MinPower
from satprecode.criteria.efficiency import EnergyEfficiency
from satprecode.criteria.sum_rate import SumRate

NAMED = {kind.name: kind for kind in (SumRate, MaxMin, MinPower, MetDemand, EnergyEfficiency)}


def as_criterion(given: Any) -> Criterion:
    """A criterion from itself, from its name, or from a mapping of ``name`` and its arguments."""
    if isinstance(given, Criterion):
        return given
    if not isinstance(given, str | Mapping):
        raise InputError(
            f"criterion must be a name such as 'max_min' or a criterion such as MaxMin(), not "
            f"{given!r}; a function of your own goes into criteria.Utility"
        )
    settings: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"name": given}
    kind = NAMED[check_choice("criterion", settings.pop("name", None), NAMED)]
    for name in settings:
        check_choice(f"a setting of {kind.name}", name, ["name", *vars(kind())])
    return kind(**settings)


def settings_of(criterion: Criterion) -> dict[str, Any]:
    """The mapping for `as_criterion`. A user's own is code, and has only the name ``utility``."""
    is_ours = type(criterion) in NAMED.values()
    return {"name": criterion.name, **vars(criterion)} if is_ours else {"name": Criterion.name}


def as_text(criterion: Criterion) -> str:
    """Its name and settings, as reports and stored files give them."""
    settings = (f"{name}={value}" for name, value in vars(criterion).items() if value)
    return " ".join([criterion.name, *settings])

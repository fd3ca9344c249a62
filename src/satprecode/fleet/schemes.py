"""The fleet's schemes that need no training."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from torch import Tensor

from satprecode.checks import check_int, check_number
from satprecode.csi import CSI
from satprecode.fleet.precoder import SparsePrecoder, checked_precoder
from satprecode.fleet.protection import Protection
from satprecode.fleet.solver import Solver
from satprecode.fleet.value import Fleet
from satprecode.progress import progress_bar

SERVING_SATELLITES = 5
_ROUNDS, _MOST_ROUNDS, _PROTECTED_ROUNDS = 48, 230, 100
# Only so long a run shows its progress.
_QUIET_S = 3.0


class FleetScheme:
    """Makes a scheme of a function from a `Fleet` to a `SparsePrecoder`.

    `precode`, studies and `simulate` then give it whole fleets, and not one cluster at a time. It
    must keep to the hardware's limits itself.

    Attributes:
        on_fleet: that function.
    """

    def __init__(self, on_fleet: Callable[..., SparsePrecoder], name: str | None = None) -> None:
        self.on_fleet, self.__name__ = on_fleet, name or getattr(on_fleet, "__name__", "scheme")
        self.__signature__ = inspect.signature(getattr(on_fleet, "forward", on_fleet))

    def __call__(self, csi: CSI | Fleet, **options: Any) -> Any:
        """For CSI, the dense weights."""
        precoder = self.on_fleet(Fleet.of(csi), **options)
        return precoder if isinstance(csi, Fleet) else precoder.dense()


def default_rounds(fleet: Fleet, protected: bool = False) -> int:
    """Small arrays must switch more users off, which takes more rounds, but cheap ones."""
    rounds = min(math.ceil(_ROUNDS * max(100 / fleet.num_antennas, 1) ** 1.5), _MOST_ROUNDS)
    return max(rounds, _PROTECTED_ROUNDS * protected)


def _solve(
    fleet: Fleet,
    serving: int,
    nulls: bool,
    fairness: float,
    rounds: int | None,
    start: SparsePrecoder | Tensor | None,
    protection: Protection | None,
) -> SparsePrecoder:
    check_int("serving_satellites", serving, 1)
    check_number("fairness", fairness, 0, 2)
    rounds = (
        default_rounds(fleet, protection is not None)
        if rounds is None
        else check_int("rounds", rounds)
    )
    first = None if start is None else checked_precoder(fleet, start)
    solver = Solver(fleet, serving, fairness, nulls, protection, first)
    if not len(solver.sky.link):
        return solver.sky.precoder(solver.sky.steering)
    with progress_bar(rounds, "solving", "round", delay=_QUIET_S) as bar:
        return solver.run(rounds, bar.update)


def fleet_wsr(
    fleet: Fleet,
    *,
    serving_satellites: int = SERVING_SATELLITES,
    fairness: float = 0.0,
    rounds: int | None = None,
    start: SparsePrecoder | Tensor | None = None,
    protection: Protection | None = None,
) -> SparsePrecoder:
    """Maximise the weighted α-fair utility of R_AP1, with every satellite's interference.

    Args:
        serving_satellites: the most that carry one user's data.
        fairness: α: 0 is the weighted sum rate, and 1 proportional fairness.
        rounds: of messages; by default 48, and more for small arrays and near a protected zone.
        start: an earlier precoder to go on from.
        protection: the points whose flux density is limited. `precode` makes them from zones.
    """
    return _solve(fleet, serving_satellites, True, fairness, rounds, start, protection)


def coordinated(
    fleet: Fleet,
    *,
    fairness: float = 0.0,
    rounds: int | None = None,
    start: SparsePrecoder | Tensor | None = None,
    protection: Protection | None = None,
) -> SparsePrecoder:
    """`fleet_wsr` with one satellite a user. They null for each other, but share no data."""
    return _solve(fleet, 1, True, fairness, rounds, start, protection)


def steered_pc(
    fleet: Fleet,
    *,
    fairness: float = 0.0,
    rounds: int | None = None,
    start: SparsePrecoder | Tensor | None = None,
) -> SparsePrecoder:
    """Plain beams, with the powers and the one satellite a user that the same rounds choose."""
    return _solve(fleet, 1, False, fairness, rounds, start, None)


FLEET_SCHEMES = {one.__name__: FleetScheme(one) for one in (coordinated, fleet_wsr, steered_pc)}

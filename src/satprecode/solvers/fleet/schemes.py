"""The fleet's schemes that need no training."""

from collections.abc import Callable, Mapping
from typing import Any

from torch import Tensor

from satprecode._utils.checks import check_int, check_number
from satprecode.solvers.fleet.settings import SolverSettings
from satprecode.solvers.fleet.solver import PricingSolver
from satprecode.solvers.fleet.taper import best_sidelobe_levels, fixed_beams
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.precoders import as_sparse
from satprecode.system.protection import Protection
from satprecode.system.sparse_precoder import SparsePrecoder


def _check(fairness: float, rounds: int | None) -> None:
    check_number("fairness", fairness, 0, 2)
    if rounds is not None:
        check_int("rounds", rounds)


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
        rounds: how many rounds of messages; by default 48, more for small arrays and near a
            protected zone, and 28 for the sum rate on ideal arrays from 20×20, with five or more
            serving satellites and no ``start``.
        start: an earlier precoder to go on from.
        protection: the points whose flux density is limited. `precode` makes them from zones.
    """
    check_int("serving_satellites", serving_satellites, 1)
    _check(fairness, rounds)
    first = None if start is None else as_sparse(fleet, start)
    solver = PricingSolver(fleet, serving_satellites, fairness, None, protection, first)
    return solver.run(rounds).precoder()


def coordinated(
    fleet: Fleet,
    *,
    fairness: float = 0.0,
    rounds: int | None = None,
    start: SparsePrecoder | Tensor | None = None,
    protection: Protection | None = None,
) -> SparsePrecoder:
    """Coordinated beamforming: `fleet_wsr` with one satellite a user, sharing no data."""
    return fleet_wsr(
        fleet,
        serving_satellites=1,
        fairness=fairness,
        rounds=rounds,
        start=start,
        protection=protection,
    )


def steered_pc(
    fleet: Fleet,
    *,
    fairness: float = 0.0,
    rounds: int | None = None,
    start: SparsePrecoder | Tensor | None = None,
) -> SparsePrecoder:
    """MRT beams, with the powers and the one satellite a user that the same rounds choose."""
    _check(fairness, rounds)
    return fixed_beams(fleet, [None] * len(fleet), fairness, rounds, start)


def tapered(
    fleet: Fleet,
    *,
    sidelobe_db: float | None = None,
    fairness: float = 0.0,
    rounds: int | None = None,
    start: SparsePrecoder | Tensor | None = None,
) -> SparsePrecoder:
    """The operator's baseline: Taylor beams, with the power control of `steered_pc`.

    Args:
        sidelobe_db: how far the sidelobes lie below a beam's peak. By default each drop gets the
            level that does best in a few rounds, which may be that of no taper.
    """
    _check(fairness, rounds)
    if sidelobe_db is None:
        levels = best_sidelobe_levels(fleet, fairness)
    else:
        levels = [check_number("sidelobe_db", sidelobe_db, 14, 80)] * len(fleet)
    return fixed_beams(fleet, levels, fairness, rounds, start)


FLEET_SCHEMES: dict[str, Callable[..., SparsePrecoder]] = {
    one.__name__: one for one in (coordinated, fleet_wsr, steered_pc, tapered)
}


def usual_rounds(solver: Any, fleet: Fleet, options: Mapping[str, Any], protected: bool) -> int:
    """The rounds that one of `FLEET_SCHEMES` takes with these options, if they give no number."""
    serving = options.get("serving_satellites", SERVING_SATELLITES)
    is_cold = options.get("start") is None
    joint = solver is fleet_wsr and is_cold and serving >= SolverSettings.candidates
    return SolverSettings.suited_to(fleet, options.get("fairness", 0), protected, joint).rounds

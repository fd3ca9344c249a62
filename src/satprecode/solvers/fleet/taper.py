"""Beams without nulls, with power control and one satellite a user: MRT, and Taylor's taper."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.signal.windows import taylor

from satprecode.criteria.sum_rate import fair_rate
from satprecode.rates.amplifiers import transmit_sparse
from satprecode.solvers.fleet.solver import PricingSolver
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import as_sparse
from satprecode.system.sparse_precoder import SparsePrecoder

# The sidelobe levels that are tried, in dB below the peak. None is no taper, which has 13 dB.
_LEVELS = (None, 17.0, 20.0, 23.0, 26.0, 30.0, 35.0)
_FIRST_LEVEL = 23.0
_TRIAL_ROUNDS = 16
# A Taylor beam with four level sidelobes is the sum of so many DFT beams along each axis. With as
# many ports, the trials can leave the ports out, which is quicker.
_PORTS_OF_A_TAYLOR_BEAM = 7


@functools.cache
def _window(side: int, sidelobe_db: float | None) -> np.ndarray:
    """The amplitudes along one axis, with a mean square of 1."""
    if sidelobe_db is None:
        return np.ones(side)
    # With fewer level sidelobes than this, the window does not reach the level.
    fewest = 2 * (math.acosh(10 ** (sidelobe_db / 20)) / math.pi) ** 2 + 0.5
    window = taylor(side, max(math.ceil(fewest), 4), sidelobe_db)
    return np.asarray(window / np.sqrt(np.mean(window**2)))


def _solver(
    fleet: Fleet, levels: Sequence[float | None], fairness: float, **options: Any
) -> PricingSolver:
    """For a sidelobe level in each drop.

    All beams load the antennas alike. So an antenna limit is met by backing the satellite off until
    its busiest antenna fits. Clipping would undo the taper.
    """
    windows = [
        fleet.power_w.new_tensor(np.stack([_window(side, level) for level in levels]))
        for side in fleet.array
    ]
    peak_load = (windows[0].amax(1) * windows[1].amax(1)).square()[:, None]
    pooled = fleet.replace(
        power_w=fleet.power_w * (fleet.hardware.headroom / peak_load).clamp_max(1),
        hardware=fleet.hardware.replace(antenna_headroom_db=None),
    )
    windows = [window.repeat_interleave(fleet.num_satellites, 0) for window in windows]
    return PricingSolver(pooled, 1, fairness, windows, **options)


def fixed_beams(
    fleet: Fleet, levels: Sequence[float | None], fairness: float, rounds: int | None, start: Any
) -> SparsePrecoder:
    """The precoder after so many rounds of power control."""
    first = None if start is None else as_sparse(fleet, start)
    solver = _solver(fleet, levels, fairness, start=first)
    return transmit_sparse(fleet, solver.run(rounds).precoder())


def _trial_utility(fleet: Fleet, level: float | None, fairness: float) -> list[float]:
    """Each drop's utility at a sidelobe level, after a short run on the users' strongest links."""
    solver = _solver(fleet, [level] * len(fleet), fairness, chooses_links=False)
    problem = solver.run(_TRIAL_ROUNDS).problem
    share = problem.normalised(solver.share, solver.used)
    received = problem.received_powers(problem.form_beams(None), share)
    rates = problem.rate_model.rate(received.signal, received.interference_plus_noise)
    weight = fleet.weight * (problem.per_user(problem.snr) > 0).view_as(fleet.weight)
    return fair_rate(rates.clamp_min(0).view_as(weight), weight, fairness).tolist()


def best_sidelobe_levels(fleet: Fleet, fairness: float) -> list[float | None]:
    """For each drop, go from level to level for as long as the utility of a short run rises."""
    if (fleet.hardware.beam_ports or 0) >= _PORTS_OF_A_TAYLOR_BEAM:
        fleet = fleet.replace(hardware=fleet.hardware.replace(beam_ports=None))

    @functools.cache
    def utility(index: int) -> list[float]:
        return _trial_utility(fleet, _LEVELS[index], fairness)

    def best_of(drop: int) -> float | None:
        index = _LEVELS.index(_FIRST_LEVEL)
        for step in (1, -1):
            while (
                0 <= index + step < len(_LEVELS)
                and utility(index + step)[drop] > utility(index)[drop]
            ):
                index += step
        return _LEVELS[index]

    return [best_of(drop) for drop in range(len(fleet))]

"""MS-WSR: ascent on the weighted sum rate itself."""

import math

from satprecode.checks import check_int, check_number
from satprecode.csi import CSI
from satprecode.precoding import ascent
from satprecode.precoding.beams import Beams, Precoder, to_antennas
from satprecode.precoding.links import Links
from satprecode.precoding.payload.amplifiers import antenna_loads, transmit
from satprecode.precoding.payload.antenna_ascent import STEPS_PER_ROUND, climb_on_antennas
from satprecode.precoding.payload.model import best_of, objective_of
from satprecode.precoding.starts import default_start, real_start


def ms_wsr(
    csi: CSI,
    *,
    start: Precoder | None = None,
    max_iterations: int = 200,
    tolerance: float = 2e-5,
    warm_up_iterations: int = 15,
    antenna_rounds: int = 8,
) -> Precoder:
    """Maximise Σ β_k R̄_k on the CSI's hardware and within its limits, to a local optimum.

    Args:
        csi: the drops.
        start: a precoder to improve. If it is within the power limits, the result's objective is
            never below its own. By default, a short ascent from zero-forcing at a lower SNR,
            and in crowded drops the best of several choices of users.
        max_iterations: each costs one K×K inverse a satellite.
        tolerance: the relative gain of five iterations at which a drop stops.
        warm_up_iterations: the length of that short ascent.
        antenna_rounds: with antenna limits or pointing error, the rounds of six steps on the
            antenna weights themselves that follow.
    """
    check_int("max_iterations", max_iterations)
    check_int("warm_up_iterations", warm_up_iterations)
    check_number("tolerance", tolerance, 0)
    check_int("antenna_rounds", antenna_rounds)
    links, hardware = Links.of(csi), csi.hardware
    pooled = links._replace(power=links.power * min(hardware.headroom, 1))
    goal = objective_of(csi, pointing_as_floor=True)
    on_antennas = hardware.antenna_headroom_db is not None or hardware.pointing_error_deg > 0
    if start is not None and on_antennas:
        first = transmit(csi, start)
        rounds = min(antenna_rounds, math.ceil(max_iterations / STEPS_PER_ROUND))
        return best_of(csi, [first, transmit(csi, climb_on_antennas(csi, links, first, rounds))])

    if start is None:
        beams = default_start(pooled, goal, warm_up_iterations)
    else:
        beams = real_start(csi, pooled, start)
    result = Beams(ascent.climb(pooled, goal, beams, max_iterations, tolerance))
    if not on_antennas:
        return result
    weights = to_antennas(csi, result)
    fitted = transmit(csi, weights)
    # Where no antenna is over its limit and the array points true, the K×K form is exact.
    inexact = (antenna_loads(csi, weights) > hardware.headroom).flatten(1).any(1)
    inexact |= hardware.pointing_error_deg > 0
    if antenna_rounds and inexact.any():
        own = csi[inexact]
        climbed = climb_on_antennas(own, links.select(inexact), weights[inexact], antenna_rounds)
        fitted[inexact] = best_of(own, [fitted[inexact], transmit(own, climbed)])
    return fitted

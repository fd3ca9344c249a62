"""MS-WSR: ascent on the weighted sum rate itself."""

import math

from satprecode._utils.checks import check_int, check_number
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import Weights
from satprecode.criteria.sum_rate import SumRate
from satprecode.rates.amplifiers import antenna_loads, within_antenna_limits
from satprecode.rates.receivers.antenna import rate_model_of
from satprecode.rates.smooth import best_of
from satprecode.solvers.cluster import ascent
from satprecode.solvers.cluster.antenna_ascent import STEPS_PER_ROUND, climb_on_antennas
from satprecode.solvers.cluster.starts import default_start, real_start
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.precoders import Precoder, as_weights


def ms_wsr(
    csi: CSI,
    *,
    start: Precoder | None = None,
    max_iterations: int = 200,
    tolerance: float = 2e-5,
    warm_up_iterations: int = 15,
    antenna_rounds: int = 8,
    fairness: float = 0.0,
) -> Precoder:
    """Maximise Σ β_k u_α(R̄_k) on the CSI's hardware and within its limits, to a local optimum.

    Args:
        csi: the drops.
        start: a precoder to improve. If it is within the power limits, the result's objective is
            never below its own. By default, a short ascent from zero-forcing at a lower SNR,
            and in crowded drops the best of several choices of users.
        max_iterations: each costs one K×K inverse a satellite.
        tolerance: the relative gain of five iterations at which a drop stops.
        warm_up_iterations: the length of that short ascent.
        antenna_rounds: with antenna limits or errors of direction, the rounds of six steps on the
            antenna weights themselves that follow.
        fairness: α: 0 is the weighted sum rate, and 1 proportional fairness. Above 0 there is no
            warm-up.
    """
    check_int("max_iterations", max_iterations)
    check_int("warm_up_iterations", warm_up_iterations)
    check_number("tolerance", tolerance, 0)
    check_int("antenna_rounds", antenna_rounds)
    criterion = SumRate(fairness)
    csi = csi.with_true_statistics()
    links = Links.of(csi)
    hardware = csi.hardware
    on_antennas = hardware.antenna_headroom_db is not None or csi.direction_error_deg > 0
    if start is not None and on_antennas:
        first = within_antenna_limits(csi, as_weights(csi, start))
        rounds = min(antenna_rounds, math.ceil(max_iterations / STEPS_PER_ROUND))
        return _improved(csi, links, criterion, first, first, rounds)

    pooled = links
    if on_antennas:
        pooled = links._replace(power=links.power * min(hardware.headroom, 1))
    rate_model = rate_model_of(csi, pointing_as_floor=True)
    if start is None:
        # The warm-up chooses whom to switch off, and a fair criterion switches nobody off.
        beams = default_start(pooled, rate_model, 0 if fairness else warm_up_iterations)
    else:
        beams = real_start(csi, pooled, start)
    beams = ascent.climb(pooled, rate_model, beams, max_iterations, tolerance, criterion)
    result = Beams(beams, None, csi)
    if not on_antennas:
        return result

    weights = result.weights()
    fitted = within_antenna_limits(csi, weights)
    if not antenna_rounds:
        return fitted
    if csi.direction_error_deg:
        return _improved(csi, links, criterion, fitted, weights, antenna_rounds)
    # Where no antenna is over its limit and the directions are true, the K×K form is exact.
    over = (antenna_loads(csi, weights) > hardware.headroom).flatten(1).any(1)
    if is_known_anywhere(over):
        fitted[over] = _improved(
            csi[over], links.select(over), criterion, fitted[over], weights[over], antenna_rounds
        )
    return fitted


def _improved(
    csi: CSI, links: Links, criterion: SumRate, before: Weights, start: Weights, rounds: int
) -> Weights:
    """Climb on the antennas from ``start``, and keep the result where it beats ``before``."""
    climbed = within_antenna_limits(csi, climb_on_antennas(csi, links, start, rounds, criterion))
    return best_of(csi, [before, climbed], criterion.user_utility)

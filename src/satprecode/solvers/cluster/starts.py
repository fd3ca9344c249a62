"""Where the ascent of MS-WSR starts.

At a high SNR every choice of users to serve is a local optimum, and the ascent keeps the one that
it starts with. So a start has to make that choice well.
"""

from dataclasses import dataclass

import torch

from satprecode._utils.arithmetic import safe_divide
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import Pairs, PerUser
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.rates.receivers.antenna import RateModel
from satprecode.rates.signal_model import coefficient_response, receive
from satprecode.solvers.cluster import ascent
from satprecode.solvers.cluster.closed_form import within_limits
from satprecode.solvers.cluster.crowding import CROWDED, choose_users, crowding
from satprecode.system.array import antenna_pattern
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.precoders import Precoder, as_weights, beams_for


@dataclass(frozen=True)
class StartSearch:
    """How the users to serve are chosen.

    Attributes:
        warm_up_snr: the factor on the SNR in the warm-up, which anneals the choice of users.
        cold_snr: the same in a second warm-up, which competes in crowded drops.
        choices: the further choices that compete there. Each is the SINR that `choose_users`
            tolerates, and the power of a user who is left out, relative to a chosen one's.
        trial_warm_up: the iterations of a competing warm-up.
        trial_iterations: the iterations for which each competitor then climbs.
        min_rate_share: a user with less of the mean rate after the warm-up stays out of the trials.
        seed_power: such users start with this much power, from which they can still come back.
        few_users: with no more users, one wrong choice costs much and trials cost little. So they
            take place at half the usual crowding.
        many_users: with more, the ascent would spend most of its time on those who are switched
            off. So it goes on among the served users alone.
        return_iterations: before that, those who were left out have so many iterations to return.
        served_rate_share: a user then counts as served with this share of the mean rate.
    """

    warm_up_snr: float = 0.07
    cold_snr: float = 0.01
    choices: tuple[tuple[float, float], ...] = ((0.3, 0.05), (2, 0.001), (6, 0.03), (20, 0.001))
    trial_warm_up: int = 15
    trial_iterations: int = 25
    min_rate_share: float = 0.2
    seed_power: float = 1e-4
    few_users: int = 24
    many_users: int = 160
    return_iterations: int = 12
    served_rate_share: float = 0.01


SEARCH = StartSearch()


def zero_forcing_start(links: Links, priority: PerUser | None = None) -> Pairs:
    """Regularised zero-forcing, with power in proportion to ``priority`` or equal."""
    share = (links.snr > 0).double() * (1 if priority is None else priority[:, None])
    share = links.power[..., None] * safe_divide(share, share.sum(-1, keepdim=True))
    beams, power, *_ = zero_forcing(links.gram, links.snr * share)
    return beams * safe_divide(share, power).sqrt()[..., None, :]


def warmed_up(links: Links, rate_model: RateModel, snr_factor: float, iterations: int) -> Pairs:
    """The ascent from zero-forcing at a lower SNR, where it can still switch users on and off."""
    weaker = links._replace(snr=links.snr * snr_factor)
    return ascent.climb(weaker, rate_model, zero_forcing_start(weaker), iterations, 0)


def _weighted_rates(links: Links, rate_model: RateModel, beams: Pairs) -> PerUser:
    """β_k R_k, as the ascent sees them."""
    own, leak, power = coefficient_response(links.gram, beams)
    leak = leak + rate_model.floor * (power.sum(-1, keepdim=True) - power)
    powers = receive(links.snr, links.coherence, own, leak)
    return rate_model.rate(powers.signal, powers.interference_plus_noise) * links.weight


def _best_trial(links: Links, rate_model: RateModel, warm: Pairs) -> Pairs:
    """For one crowded drop: let several choices of users climb a little, and keep the best.

    The trials leave out the users whom no choice serves, which makes them cheap where K is large.
    """
    rates = _weighted_rates(links, rate_model, warm)
    large = len(rates[0]) > SEARCH.many_users
    choices = SEARCH.choices[:-1] if large else SEARCH.choices  # The last one keeps the most users.
    sets = [choose_users(links, rate_model, tolerated) for tolerated, _ in choices]
    if large:
        least = rates[0].topk(max(int(sets[-1].sum()), 1)).values[-1]
    else:
        least = SEARCH.min_rate_share * rates.mean()
    inside = (torch.cat(sets).any(0) | (rates[0] >= least)).nonzero()[:, 0]

    few = links.of_users(inside)
    factors = (SEARCH.warm_up_snr, SEARCH.cold_snr)
    starts = [warmed_up(few, rate_model, factor, SEARCH.trial_warm_up) for factor in factors]
    for chosen, (_, others) in zip(sets, choices, strict=True):
        starts.append(zero_forcing_start(few, torch.where(chosen[:, inside], 1, others).double()))
    copies = few.select(torch.zeros(len(starts), dtype=torch.long, device=warm.device))
    trials = ascent.climb(copies, rate_model, torch.cat(starts), SEARCH.trial_iterations, 0)
    scores = _weighted_rates(copies, rate_model, trials)
    winner = scores.sum(1).argmax()

    priority = torch.full_like(rates, SEARCH.seed_power)
    priority[0, inside] += safe_divide(scores[winner], scores[winner].amax())
    result = zero_forcing_start(links, priority)
    result[..., inside] = 0
    result[0, :, inside[:, None], inside] = trials[winner]
    return _settled(links, rate_model, result) if large else result


def _settled(links: Links, rate_model: RateModel, beams: Pairs) -> Pairs:
    """For one large drop: let the left-out users come back, and climb on among the served alone."""
    beams = ascent.climb(links, rate_model, beams, SEARCH.return_iterations, 0)
    rates = _weighted_rates(links, rate_model, beams)[0]
    inside = (rates >= SEARCH.served_rate_share * rates.mean()).nonzero()[:, 0]
    start = beams[:, :, inside[:, None], inside]
    few = ascent.climb(
        links.of_users(inside), rate_model, start, max_iterations=300, tolerance=1e-5
    )
    beams = torch.zeros_like(beams)
    beams[:, :, inside[:, None], inside] = few
    return beams


def default_start(links: Links, rate_model: RateModel, warm_up_iterations: int) -> Pairs:
    """The warm-up, and in crowded drops the best of several trials. Without one, zero-forcing."""
    if not warm_up_iterations:
        return zero_forcing_start(links)
    beams = warmed_up(links, rate_model, SEARCH.warm_up_snr, warm_up_iterations)
    threshold = torch.where((links.weight > 0).sum(1) > SEARCH.few_users, CROWDED, CROWDED / 2)
    crowded = crowding(links) > threshold
    for drop in crowded.nonzero() if is_known_anywhere(crowded) else ():
        beams[drop] = _best_trial(links.select(drop), rate_model, beams[drop])
    return beams


def real_start(csi: CSI, links: Links, start: Precoder) -> Pairs:
    """Real coefficients whose rates are at least those of ``start``.

    None of the steps can lower a rate: project on the steering vectors, drop the beams of unusable
    links, turn each beam to arrive in phase, and drop its imaginary part, which then only leaks.
    """
    if given := beams_for(csi, start):
        beams = given.coefficients
        own = (links.gram * beams).sum(-2)
        beams = beams * torch.where(own < 0, -1, 1)[..., None, :]
    else:
        pattern = antenna_pattern(csi, as_weights(csi, start))
        rotation = torch.exp(-1j * pattern.diagonal(dim1=-2, dim2=-1).angle())
        solve = torch.linalg.pinv(links.gram, rtol=1e-13, hermitian=True)
        beams = solve @ (pattern * rotation[..., None, :]).real
    return within_limits(links, beams * (links.snr > 0)[..., None, :])

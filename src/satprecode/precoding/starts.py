"""Where the ascent of MS-WSR starts.

At a high SNR every choice of users to serve is a local optimum, and the ascent keeps the one that
it starts with. So a start has to make that choice well.
"""

import torch

from satprecode.csi import CSI
from satprecode.kernels.zero_forcing import zero_forcing
from satprecode.precoding import ascent
from satprecode.precoding.beams import Beams, Precoder, antenna_pattern
from satprecode.precoding.closed_form import within_limits
from satprecode.precoding.crowding import CROWDED, choose_users, crowding
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.utility import Objective
from satprecode.shapes import Pairs, PerUser

_WARM_UP_SNR, _COLD_SNR = 0.07, 0.01
# For each choice of users that competes in a crowded drop: the SINR that `choose_users` tolerates,
# and the power of a user who is left out, relative to a chosen one's.
_CHOICES = ((0.3, 0.05), (2, 0.001), (6, 0.03), (20, 0.001))
_TRIAL_WARM_UP, _TRIAL_ITERATIONS = 15, 25
# A user with less than this share of the mean rate after the warm-up takes no part in the trials.
_MIN_RATE_SHARE = 0.2
# Such users start with this much power, from which they can still come back.
_SEED_POWER = 1e-4
# With more users than this, the ascent would spend most of its time on those who are switched off.
_MANY_USERS, _RETURN_ITERATIONS, _SERVED_RATE_SHARE = 160, 12, 0.01
# Among so few users one wrong choice costs much, and trials cost little.
_FEW_USERS = 24
_TO_THE_END = (300, 1e-5)


def zero_forcing_start(links: Links, priority: PerUser | None = None) -> Pairs:
    """Regularised zero-forcing, with power in proportion to ``priority`` or equal."""
    share = (links.snr > 0).double() * (1 if priority is None else priority[:, None])
    share = links.power[..., None] * safe_divide(share, share.sum(-1, keepdim=True))
    beams, power, *_ = zero_forcing(links.gram, links.snr * share)
    return beams * safe_divide(share, power).sqrt()[..., None, :]


def warmed_up(links: Links, goal: Objective, snr_factor: float, iterations: int) -> Pairs:
    """The ascent from zero-forcing at a lower SNR, where it can still switch users on and off."""
    quiet = links._replace(snr=links.snr * snr_factor)
    return ascent.climb(quiet, goal, zero_forcing_start(quiet), iterations, 0)


def _best_trial(links: Links, goal: Objective, warm: Pairs) -> Pairs:
    """For one crowded drop: let several choices of users climb a little, and keep the best.

    The trials leave out the users whom no choice serves, which makes them cheap where K is large.
    """
    rates = ascent.rates_of(links, goal, warm) * links.weight
    large = len(rates[0]) > _MANY_USERS
    choices = _CHOICES[:-1] if large else _CHOICES  # The last one keeps the most users.
    sets = [choose_users(links, goal, tolerated) for tolerated, _ in choices]
    least = (
        rates[0].topk(max(int(sets[-1].sum()), 1)).values[-1]
        if large
        else _MIN_RATE_SHARE * rates.mean()
    )
    inside = (torch.cat(sets).any(0) | (rates[0] >= least)).nonzero()[:, 0]
    few = links.of_users(inside)
    starts = [warmed_up(few, goal, factor, _TRIAL_WARM_UP) for factor in (_WARM_UP_SNR, _COLD_SNR)]
    for chosen, (_, others) in zip(sets, choices, strict=True):
        starts.append(zero_forcing_start(few, torch.where(chosen[:, inside], 1, others).double()))
    copies = few.select(torch.zeros(len(starts), dtype=torch.long, device=warm.device))
    trials = ascent.climb(copies, goal, torch.cat(starts), _TRIAL_ITERATIONS, 0)
    scores = ascent.rates_of(copies, goal, trials) * copies.weight
    winner = scores.sum(1).argmax()

    priority = torch.full_like(rates, _SEED_POWER)
    priority[0, inside] += safe_divide(scores[winner], scores[winner].amax())
    result = zero_forcing_start(links, priority)
    result[..., inside] = 0
    result[0, :, inside[:, None], inside] = trials[winner]
    return _settled(links, goal, result) if large else result


def _settled(links: Links, goal: Objective, beams: Pairs) -> Pairs:
    """For one large drop: let the left-out users come back, and climb on among the served alone."""
    beams = ascent.climb(links, goal, beams, _RETURN_ITERATIONS, 0)
    rates = (ascent.rates_of(links, goal, beams) * links.weight)[0]
    inside = (rates >= _SERVED_RATE_SHARE * rates.mean()).nonzero()[:, 0]
    few = ascent.climb(
        links.of_users(inside), goal, beams[:, :, inside[:, None], inside], *_TO_THE_END
    )
    beams = torch.zeros_like(beams)
    beams[:, :, inside[:, None], inside] = few
    return beams


def default_start(links: Links, goal: Objective, warm_up_iterations: int) -> Pairs:
    """The warm-up, and in crowded drops the best of several trials. Without one, zero-forcing."""
    if not warm_up_iterations:
        return zero_forcing_start(links)
    beams = warmed_up(links, goal, _WARM_UP_SNR, warm_up_iterations)
    threshold = torch.where((links.weight > 0).sum(1) > _FEW_USERS, CROWDED, CROWDED / 2)
    for drop in (crowding(links) > threshold).nonzero():
        beams[drop] = _best_trial(links.select(drop), goal, beams[drop])
    return beams


def real_start(csi: CSI, links: Links, start: Precoder) -> Pairs:
    """Real coefficients whose rates are at least those of ``start``.

    None of the steps can lower a rate: project on the steering vectors, drop the beams of unusable
    links, turn each beam to arrive in phase, and drop its imaginary part, which then only leaks.
    """
    if isinstance(start, Beams):
        beams = start.coefficients
        own = (links.gram * beams).sum(-2)
        beams = beams * torch.where(own < 0, -1, 1)[..., None, :]
    else:
        pattern = antenna_pattern(csi, start)
        turn = torch.exp(-1j * pattern.diagonal(dim1=-2, dim2=-1).angle())
        solve = torch.linalg.pinv(links.gram, rtol=1e-13, hermitian=True)
        beams = solve @ (pattern * turn[..., None, :]).real
    return within_limits(links, Beams(beams * (links.snr > 0)[..., None, :])).coefficients

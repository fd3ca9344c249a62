"""How often a zone is over its limit, given that each payload has one draw of its errors.

A limit on the mean flux density leaves a zone over it in half of the draws, or in nearly all if the
zone is large, since some one of its points then is.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import torch
from scipy.stats import binom
from torch import Tensor

from satprecode._utils.checks import check_int, check_number
from satprecode._utils.errors import InputError
from satprecode._utils.progress import with_progress
from satprecode._utils.seeding import torch_seed
from satprecode._utils.segments import segment_sum
from satprecode.flux.density import Senders
from satprecode.flux.points import FOR_CHECKS, Points, ZonePoints
from satprecode.flux.zones import Protect, Zone, as_zones
from satprecode.rates.draws import Errors, errors_of_drop
from satprecode.scenario.geometry import Array
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import as_sparse
from satprecode.system.sparse_precoder import SparsePrecoder

DEFAULT_DRAWS = 200
# Errors do not lift a point over its limit whose mean is under this share of it.
_HARMLESS = 1 / 30
# The back-off rests on so many draws that this many would be over the limit at the asked share.
_DRAWS_IN_THE_TAIL = 10
# The chance that those draws are so mild that the limit holds less often than was asked.
_RISK = 0.01
# For the peaks of a draw that lie between the points.
_MARGIN = 10 ** (0.05 / 10)

# It gives the same draws each time that it is called.
Draws = Callable[[], Iterable[Errors]]


def check_confidence(value: float | None, has_zones: bool) -> None:
    if value is not None:
        check_number("flux_confidence", value, 0.5, 0.999)
        if not has_zones:
            raise InputError("flux_confidence goes with zones in protect")


def draws_for(confidence: float | None) -> int:
    """How many draws it takes to set or to check a limit that holds with this confidence."""
    return max(round(_DRAWS_IN_THE_TAIL / (1 - (confidence or 0))), DEFAULT_DRAWS)


def _exposed_points(fleet: Fleet, precoder: SparsePrecoder, zones: ZonePoints) -> Points:
    """Those that errors could lift over their limit, from the most exposed down."""
    points = zones.of(zones.samples(FOR_CHECKS))
    means = [np.zeros(0)]
    for batch in zones.batches(points):
        links = zones.links(batch)
        flux = Senders(fleet, precoder, links).mean_flux()
        means.append(segment_sum(flux, links.point, len(batch.up)).numpy(force=True))
    mean = np.concatenate(means)
    return points.take(np.argsort(-mean)[: np.count_nonzero(mean > _HARMLESS)])


def _peaks(
    fleet: Fleet,
    precoder: SparsePrecoder,
    zones: ZonePoints,
    draws: Draws,
    count: int,
    enough: float = math.inf,
) -> Array:
    """Each zone's highest flux density over its limit, [draw, zone].

    Args:
        enough: once a zone's peak in a draw is above this, no higher one is looked for.
    """
    peaks = np.zeros((count, len(zones.limit)))
    batches = list(zones.batches(_exposed_points(fleet, precoder, zones)))
    for batch in with_progress(batches, len(batches), "flux under errors", "batch"):
        is_open = peaks[:, np.unique(batch.zone)].min(1) <= enough
        if not is_open.any():
            continue
        links = zones.links(batch)
        senders = Senders(fleet, precoder, links)
        for draw, errors in enumerate(one for some in draws() for one in some.split(1)):
            if is_open[draw]:
                flux = segment_sum(senders.drawn_flux(errors), links.point, len(batch.up))
                np.maximum.at(peaks[draw], batch.zone, flux.numpy(force=True))
    return peaks


def back_off_for_errors(
    fleet: Fleet, precoder: SparsePrecoder, zones: ZonePoints, confidence: float
) -> Tensor:
    """The share of its power that each satellite keeps, for each limit to hold so often.

    Of n draws, take a zone's peak that only k exceed. A further draw exceeds it with a chance over
    1 − confidence only if a binomial count of n and 1 − confidence is at most k, so k is the
    largest count for which that is rarer than `_RISK`. All satellites that reach the zone are
    backed off by this peak's excess, which lowers the zone's peak by as much in every draw.
    """
    count = draws_for(confidence)
    # No seed of the user's leads to these draws, so a later check is made on others.
    seed = torch_seed(0, "flux back-off", 0)
    peaks = _peaks(fleet, precoder, zones, lambda: errors_of_drop(fleet, count, seed, 0), count)
    exceeding = int(binom.ppf(_RISK, count, 1 - confidence)) - 1
    excess = torch.from_numpy(_MARGIN * np.sort(peaks, 0)[-1 - exceeding]).to(fleet.power_w)
    most = torch.ones_like(fleet.power_w[0])
    for batch in zones.batches(zones.of(zones.samples(FOR_CHECKS))):
        links = zones.links(batch)
        most = most.scatter_reduce(0, links.satellite, excess[batch.zone][links.point], "amax")
    return 1 / most


def is_over(fleet: Fleet, precoder: SparsePrecoder, zones: Sequence[Zone], errors: Errors) -> bool:
    """Whether any zone is over its limit in this one draw."""
    peaks = _peaks(fleet, precoder, ZonePoints(fleet, zones), lambda: [errors], 1, enough=1)
    return bool((peaks > 1).any())


def flux_exceedance(
    csi: CSI | Fleet,
    precoder: Tensor | SparsePrecoder,
    protect: Protect,
    *,
    flux_limit_db: float | None = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
) -> Tensor:
    """The share of the draws of the hardware's errors in which each zone is over its limit.

    A draw gives every element an error of gain and phase, and every satellite one of attitude. A
    zone is over its limit if any of its points is. Errors of the CSI move the users and not the
    beams, so they change nothing on the ground. The draws are not those by which
    ``flux_confidence`` sets its back-off.

    Args:
        csi: drops whose positions are known, with the hardware whose errors are drawn.
        precoder: the precoder, dense or sparse.
        protect: the zones, as a file or as the result of ``read_zones``.
        flux_limit_db: the limit in dBW/m²/MHz, for those of the file's zones that have none.
        draws: how often the errors are drawn for each drop.
        seed: the seed of those draws.

    Returns:
        The shares as [drop, zone]. On hardware without errors each is 0 or 1.

    Example:
        >>> csi = Scenario(4, 2, region=Region(300, 45, 9), hardware="practical").sample(1)
        >>> zones = read_zones("data/example_zones.geojson")[1:]
        >>> weights = precode(csi, "steered", protect=zones, flux_confidence=0.9)
        >>> bool(flux_exceedance(csi, weights, zones) < 0.1)
        True
    """
    check_int("draws", draws, 1, 1_000_000)
    check_int("seed", seed)
    if not (zones := as_zones(protect, flux_limit_db)):
        raise InputError("protect must name at least one zone")
    fleet = Fleet.of(csi)
    sparse = as_sparse(fleet, precoder)
    count = draws if fleet.hardware.has_errors else 1
    shares = []
    for drop in range(len(fleet)):  # Its number chooses its draws, as it does for the rates.
        one = fleet[drop]
        errors = functools.partial(errors_of_drop, one, count, seed, drop)
        with torch.no_grad():
            peaks = _peaks(one, sparse[drop], ZonePoints(one, zones), errors, count, enough=1)
        shares.append((peaks > 1).mean(0))
    return torch.from_numpy(np.stack(shares)).to(fleet.device)

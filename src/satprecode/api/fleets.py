"""Precoding a fleet with any scheme: whole or cluster by cluster, and within flux limits."""

import math
from typing import Any

import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_int
from satprecode._utils.copies import unshared, unshared_arrays
from satprecode._utils.errors import InputError
from satprecode._utils.parallel import on_threads
from satprecode._utils.progress import with_progress
from satprecode.api.clusters import precode_clusters, threads_for
from satprecode.api.partition import partition
from satprecode.api.plan import Plan, Result
from satprecode.api.pricing import FLUX_MARGIN, Request, solve_batch, with_higher_demands
from satprecode.api.scheme import is_all_ours, network_of
from satprecode.api.solution import Solution
from satprecode.criteria import MinPower
from satprecode.flux.check import FluxCheck
from satprecode.flux.points import FOR_NETWORKS, FOR_SOLVERS
from satprecode.nn.fleet.training_range import summarise_fleet
from satprecode.rates.amplifiers import transmit_sparse
from satprecode.rates.delivery import deliver
from satprecode.rates.public import approximate_rates
from satprecode.solvers.fleet.schemes import fleet_wsr
from satprecode.solvers.general.solver import has_exact_model
from satprecode.system.csi import CSI
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.sparse_precoder import SparsePrecoder, size_of

_BEAMS_AT_ONCE = 8_000
# A scheme holds up to this many arrays of [beam, antenna] in float64, and twice as many with
# errors of direction.
_WORKING_ARRAYS = 9
# A network's features, and the overlaps with a beam's neighbours.
_BYTES_A_BEAM = 2_000
_USUAL_PORTS = 7
_ATTEMPTS = 5


def _require_memory(fleet: Fleet, beams: int, on_ports: bool = False) -> None:
    ports = fleet.hardware.beam_ports
    size = (
        math.prod(min(ports, side) for side in fleet.array)
        if ports and on_ports
        else fleet.num_antennas
    )
    arrays = _WORKING_ARRAYS * (2 if fleet.direction_error_deg else 1)
    needed = (8 * arrays * size + _BYTES_A_BEAM) * beams + 90 * len(fleet.user)
    advice = "take a smaller area, or fewer serving satellites"
    if not on_ports:  # Each thread may solve with a whole matrix of the antennas or of the victims.
        victims = 3 * int(fleet.start.diff().max())
        needed += 16 * torch.get_num_threads() * min(fleet.num_antennas, 6 * victims) ** 2
        if fleet.num_antennas > _USUAL_PORTS**2:
            advice += f"; or a fleet scheme with hardware.beam_ports={_USUAL_PORTS}"
    if needed > limits.CHUNK_BYTES:
        job = f"precoding {beams:,} beams of {fleet.num_antennas} antennas"
        limits.require_memory(needed, job, advice)


def _require_memory_whole(fleet: Fleet, serving: int) -> None:
    serving = max(check_int("serving_satellites", serving, 1), SERVING_SATELLITES)
    beams = min(len(fleet.user), serving * fleet.noise_w.numel())
    _require_memory(fleet, beams, fleet.hardware.beam_ports is not None)


def _checked_clusters(fleet: Fleet, size: int | None) -> list[tuple[Tensor, Tensor]]:
    """The users and the satellites of each cluster, if none is too large."""
    too_large = fleet.num_users > limits.MAX_USERS or fleet.num_satellites > limits.MAX_SATELLITES
    if size is None and too_large:
        raise InputError(
            f"{fleet.num_users:,} users and {fleet.num_satellites:,} satellites are too many for "
            f"this scheme, whose limits are {limits.MAX_USERS} and {limits.MAX_SATELLITES}; "
            f"{limits.FOR_FLEETS}"
        )
    clusters = partition(fleet, size or fleet.num_satellites)
    most = max((len(users) for users, _ in clusters), default=0)
    if most > limits.MAX_USERS:
        raise InputError(
            f"a cluster has {most} users, and the limit is {limits.MAX_USERS}; lower cluster_size"
        )
    _require_memory(fleet, sum(len(users) * len(satellites) for users, satellites in clusters))
    return clusters


def _weights_within(precoder: SparsePrecoder, users: Tensor, satellites: Tensor) -> Tensor:
    """The dense weights of one cluster, from a precoder of one drop."""
    inside = torch.isin(precoder.user, users) & torch.isin(precoder.satellite, satellites)
    return SparsePrecoder(
        torch.searchsorted(satellites, precoder.satellite[inside]),
        torch.searchsorted(users, precoder.user[inside]),
        precoder.weights[inside],
        (1, len(satellites), len(users)),
    ).dense()


def _cluster_by_cluster(
    fleet: Fleet, plan: Plan, start: SparsePrecoder | None, drop: int
) -> Result:
    """Run a scheme that knows only a cluster on one drop of a fleet."""
    clusters = _checked_clusters(fleet, plan.cluster_size)
    promised = fleet.y.new_zeros(2, 1, fleet.num_users) if plan.promise else None

    def solve(cluster: tuple[Tensor, Tensor]) -> Result:
        users, satellites = cluster
        csi = fleet.cluster(users, satellites)
        own_start = None if start is None else _weights_within(start, users, satellites)
        result = precode_clusters(csi, plan, own_start)
        weights = result.precoder.dense()
        if plan.promise and promised is not None:
            number = drop * fleet.num_satellites + int(satellites[0])
            (alone,) = deliver(csi, [weights], *plan.promise, first_drop=number)
            promised[:, 0, users] = torch.cat([alone.expected, alone.approximate])
        own = SparsePrecoder.of(weights)
        ends = satellites[own.satellite], users[own.user]
        return result._replace(precoder=SparsePrecoder(*ends, own.weights, size_of(fleet)))

    threads = threads_for(plan.scheme, fleet.device)
    solved = on_threads(solve, clusters, threads)
    results = list(with_progress(solved, len(clusters), "precoding", "cluster"))
    precoder = SparsePrecoder.merged([result.precoder for result in results], fleet)
    summaries = [summary for result in results for summary in result.summaries]
    return Result(precoder, summaries, promised=promised)


def _as_a_whole(
    system: CSI | Fleet, plan: Plan, start: SparsePrecoder | None, check: FluxCheck | None
) -> Result:
    """Run a fleet scheme on some drops."""
    fleet = Fleet.of(system)
    scheme: Any = plan.scheme
    options = dict(plan.options)
    _require_memory_whole(fleet, options.get("serving_satellites", 1))
    if check and scheme.takes_zones:
        density = FOR_SOLVERS if network_of(scheme) is None else FOR_NETWORKS
        options["protection"] = points = check.protection(density)
        if points and scheme.takes_criteria:  # Backing off would undo its power control.
            options["protection"] = points._replace(gain=points.gain * FLUX_MARGIN)
    own_options = dict(options)
    if start is not None:
        own_options["start"] = unshared(start)
    own_fleet = system
    if not scheme.is_built_in and not is_all_ours(scheme):
        own_fleet = unshared(system)
        if "protection" in options:
            own_options["protection"] = unshared_arrays(options["protection"])
    precoder = transmit_sparse(fleet, scheme.on_fleet(own_fleet, **own_options), plan.name)
    if plan.polish:
        same = {"fairness": plan.aim.fairness, "protection": options.get("protection")}
        serving = max(int(precoder.user.bincount(minlength=1).max()), 1)
        precoder = fleet_wsr(
            fleet, start=precoder, rounds=plan.polish, serving_satellites=serving, **same
        )
    return Result(precoder, [summarise_fleet(fleet)] if scheme.is_trained else [])


def _for_least_power(system: CSI | Fleet, plan: Plan, check: FluxCheck | None) -> Result:
    """A network meets the demands under its own model. If the true rates fail, it aims higher."""
    demand = plan.aim.demand_of(system)
    aimed = system
    for _ in range(_ATTEMPTS if check or not has_exact_model(system) else 1):
        result = _as_a_whole(aimed, plan, None, check)
        sent = check.enforce(result.precoder)[0] if check else result.precoder
        rates = approximate_rates(system, sent)
        is_short = plan.aim.of_rates(rates, system.power_w, system).isinf()
        if not is_short.any():
            break
        if check and sent is not result.precoder:
            check.add_points(result.precoder)
        aimed = with_higher_demands(aimed, (demand - rates).clamp_min(0) * is_short[:, None])
    return result._replace(is_short=is_short.tolist())


def _unseen_users(fleet: Fleet) -> int:
    is_useful = fleet.may_serve & (fleet.full_power_snr > 0)
    links = fleet.user[is_useful].bincount(minlength=fleet.noise_w.numel())
    return int((fleet.present.flatten() & (links == 0)).sum())


def fleet_batches(system: CSI | Fleet, plan: Plan) -> list[slice]:
    """A few drops at a time, or one where zones or clusters differ between drops."""
    size = 1
    if plan.scheme.takes_fleets and not plan.zones:
        size = max(_BEAMS_AT_ONCE // (SERVING_SATELLITES * system.num_users), 1)
    return [slice(first, first + size) for first in range(0, len(system), size)]


@torch.no_grad()
def precode_fleets(
    system: CSI | Fleet, plan: Plan, start: SparsePrecoder | None, first_drop: int
) -> Result:
    """Each drop is a fleet, and the precoder a `SparsePrecoder`."""
    results = []
    for drops in fleet_batches(system, plan):
        fleet = Fleet.of(system[drops])
        own_start = None if start is None else start[drops]
        check = FluxCheck(fleet, plan.zones, plan.flux_confidence) if plan.zones else None
        if plan.scheme.gives_solutions:
            request = Request.of(system, **plan.options)
            _require_memory_whole(fleet, request.serving_satellites)
            solution = solve_batch(system[drops], request, check)
            result = Result(solution.precoder, solution=solution)
        elif plan.scheme.takes_criteria and type(plan.aim) is MinPower:
            result = _for_least_power(system[drops], plan, check)
        elif plan.scheme.takes_criteria:
            result = _as_a_whole(system[drops], plan, own_start, check)
        elif plan.scheme.takes_fleets:
            result = _as_a_whole(fleet, plan, own_start, check)
        else:
            result = _cluster_by_cluster(fleet, plan, own_start, first_drop + drops.start)
        if check:
            precoder, flux = check.enforce(result.precoder)
            result = result._replace(precoder=precoder, flux=[flux])
        results.append(result._replace(unseen=_unseen_users(fleet)))
    promised = [result.promised for result in results if result.promised is not None]
    solutions = [result.solution for result in results if result.solution]
    whole = Solution.concat(solutions) if solutions else None
    return Result(
        whole.precoder if whole else SparsePrecoder.concat([result.precoder for result in results]),
        [summary for result in results for summary in result.summaries],
        [flux for result in results for flux in result.flux],
        torch.cat(promised, 1) if promised else None,
        sum(result.unseen for result in results),
        whole,
        [one for result in results for one in result.is_short],
    )

"""Precoding a fleet with any scheme: as it is or cluster by cluster, and within flux limits."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from satprecode import limits
from satprecode.checks import check_int
from satprecode.csi import CSI
from satprecode.errors import InputError, SatprecodeWarning
from satprecode.fleet.clusters import clusters
from satprecode.fleet.precoder import SparsePrecoder, checked_precoder, size_of
from satprecode.fleet.schemes import SERVING_SATELLITES, FleetScheme, fleet_wsr
from satprecode.fleet.value import Fleet
from satprecode.flux.guard import FOR_NETWORKS, FOR_SOLVERS, Guard, Verdict
from satprecode.flux.zones import Zone
from satprecode.methods import check_options, precode_chunks, suits_threads
from satprecode.nn import Network
from satprecode.nn.familiarity import describe
from satprecode.parallel import parallel_map
from satprecode.precoding.beams import Scheme
from satprecode.precoding.delivery import deliver
from satprecode.progress import progress_bar
from satprecode.trained import TrainedFleetScheme, TrainedScheme
from satprecode.twins import compiled_twins

_BEAMS_AT_ONCE = 8_000
# A scheme holds up to this many arrays of [beam, antenna] in float64, and more with pointing error.
_WORKING_ARRAYS, _WITH_POINTING = 9, 18


class Plan(NamedTuple):
    """How to precode.

    Attributes:
        cluster_size: for a scheme that knows only a cluster. None takes all satellites as one.
        promise: the draws and the seed with which to rate each cluster as if it were alone.
        warn: false for a caller that runs it many times, and has warned already.
    """

    scheme: Scheme
    options: Mapping[str, Any] = {}
    polish: int = 0
    cluster_size: int | None = None
    zones: list[Zone] | None = None
    promise: tuple[int, int] | None = None
    warn: bool = True

    @property
    def density(self) -> tuple[int, int]:
        """Of the points that stand for a zone."""
        learned = isinstance(self.scheme, TrainedScheme) or isinstance(
            getattr(self.scheme, "on_fleet", None), Network
        )
        return FOR_NETWORKS if learned else FOR_SOLVERS

    @property
    def knows_limits(self) -> bool:
        """Whether the scheme precodes for flux limits, and is not merely turned down."""
        scheme = self.scheme
        return (
            isinstance(scheme, FleetScheme) and "protection" in inspect.signature(scheme).parameters
        )


class Outcome(NamedTuple):
    """A precoder, with what became known on the way.

    Attributes:
        promised: [R_E or R_AP1, drop, user], within each cluster alone.
        verdicts: for each drop, on its flux density.
    """

    precoder: SparsePrecoder
    promised: Tensor | None
    verdicts: list[Verdict]


def check_plan(plan: Plan) -> None:
    check_int("polish", plan.polish)
    if plan.cluster_size is not None:
        check_int("cluster_size", plan.cluster_size, 1, limits.MAX_SATELLITES)
        if isinstance(plan.scheme, FleetScheme):
            raise InputError(
                "cluster_size is for the schemes that know only one cluster; a fleet scheme takes "
                "serving_satellites"
            )
    check_options(plan.scheme, plan.options)


def _require_memory(fleet: Fleet, beams: int) -> None:
    arrays = _WITH_POINTING if fleet.hardware.pointing_error_deg else _WORKING_ARRAYS
    needed = 8 * arrays * beams * fleet.num_antennas + 90 * len(fleet.user)
    job = f"precoding {beams:,} beams of {fleet.num_antennas} antennas"
    limits.require_memory(needed, job, "take a smaller area, or fewer serving satellites")


def _by_clusters(fleet: Fleet, plan: Plan, first: int) -> tuple[SparsePrecoder, Tensor]:
    """For one drop, which is number ``first`` of all."""
    if plan.cluster_size is None and (
        fleet.num_users > limits.MAX_USERS or fleet.num_satellites > limits.MAX_SATELLITES
    ):
        raise InputError(
            f"{fleet.num_users:,} users and {fleet.num_satellites:,} satellites are too many for "
            f"this scheme, whose limits are {limits.MAX_USERS} and {limits.MAX_SATELLITES}; "
            f"{limits.FOR_FLEETS}"
        )
    groups = clusters(fleet, plan.cluster_size or fleet.num_satellites)
    if (most := max((len(users) for users, _ in groups), default=0)) > limits.MAX_USERS:
        raise InputError(
            f"a cluster has {most} users, and the limit is {limits.MAX_USERS}; lower cluster_size"
        )
    _require_memory(fleet, sum(len(users) * len(own) for users, own in groups))
    promised, described = fleet.y.new_zeros(2, 1, fleet.num_users), []

    def solve(group: tuple[Tensor, Tensor]) -> SparsePrecoder:
        (users, satellites), csi = group, fleet.cluster(*group)
        (weights,) = precode_chunks(
            csi, plan.scheme, lambda *done: done[-1], plan.polish, plan.options, warn=False
        )
        if plan.warn and isinstance(plan.scheme, TrainedScheme):
            described.append(describe(csi))
        if plan.promise:
            (got,) = deliver(
                csi, [weights], *plan.promise, first * fleet.num_satellites + int(satellites[0])
            )
            promised[:, 0, users] = torch.cat(got[:2])
        own = SparsePrecoder.of(weights)
        return SparsePrecoder(
            satellites[own.satellite], users[own.user], own.weights, size_of(fleet)
        )

    threads = (
        torch.get_num_threads() if fleet.device.type == "cpu" and suits_threads(plan.scheme) else 1
    )
    with progress_bar(len(groups), "precoding", "cluster", delay=3.0) as bar:
        solved = parallel_map(solve, groups, threads) if threads > 1 else map(solve, groups)
        parts = [part for part in solved if bar.update() or True]
    if isinstance(plan.scheme, TrainedScheme) and described:
        plan.scheme.warn_of(described)
    return SparsePrecoder.merged(parts, fleet), promised


def _as_it_is(fleet: Fleet, plan: Plan, options: dict[str, Any]) -> SparsePrecoder:
    assert isinstance(plan.scheme, FleetScheme)
    serving = check_int(
        "serving_satellites", options.get("serving_satellites", SERVING_SATELLITES), 1
    )
    _require_memory(
        fleet, min(len(fleet.user), max(serving, SERVING_SATELLITES) * fleet.noise_w.numel())
    )
    precoder = checked_precoder(fleet, plan.scheme.on_fleet(fleet, **options))
    if not plan.polish:
        return precoder
    same = {name: options[name] for name in ("fairness", "protection") if name in options}
    most = int(precoder.user.bincount(minlength=1).max())
    return fleet_wsr(
        fleet, start=precoder, rounds=plan.polish, serving_satellites=max(most, 1), **same
    )


def _parts(csi: CSI | Fleet, plan: Plan) -> Iterator[tuple[slice, Fleet]]:
    """A few drops at a time, or one where zones or clusters differ between drops."""
    batched = isinstance(plan.scheme, FleetScheme) and not plan.zones
    size = max(_BEAMS_AT_ONCE // (SERVING_SATELLITES * csi.num_users), 1) if batched else 1
    for first in range(0, len(csi), size):
        rows = slice(first, min(first + size, len(csi)))
        yield rows, Fleet.of(csi[rows])


@compiled_twins()
@torch.no_grad()
def precode_fleet(csi: CSI | Fleet, plan: Plan, tick: Callable[[int], object] = int) -> Outcome:
    """``tick`` gets the number of drops as they are done."""
    check_plan(plan)
    if plan.warn:
        csi.hardware.warn_if_beyond_model(csi.array)
    start, parts, promises, verdicts, described = plan.options.get("start"), [], [], [], []
    if isinstance(start, Tensor | SparsePrecoder) and len(start) != len(csi):
        raise InputError(f"start has {len(start)} drops and the CSI has {len(csi)}")
    unseen = 0
    for rows, fleet in _parts(csi, plan):
        guard, options = Guard(fleet, plan.zones) if plan.zones else None, dict(plan.options)
        if isinstance(start, Tensor | SparsePrecoder):
            options["start"] = start[rows]
        if guard and plan.knows_limits:
            options["protection"] = guard.protection(plan.density)
        if isinstance(plan.scheme, FleetScheme):
            precoder = _as_it_is(fleet, plan, options)
        else:
            precoder, promised = _by_clusters(fleet, plan._replace(options=options), rows.start)
            promises.append(promised)
        if guard:
            precoder, verdict = guard.enforce(precoder)
            verdicts.append(verdict)
        if plan.warn and isinstance(plan.scheme, TrainedFleetScheme):
            described.append(plan.scheme.describe(fleet))
        parts.append(precoder)
        seen = fleet.user[fleet.may_serve].bincount(minlength=fleet.noise_w.numel()) > 0
        unseen += int((fleet.present.flatten() & ~seen).sum())
        tick(len(fleet))
    if described:
        plan.scheme.warn_of(described)  # type: ignore[attr-defined]
    inside = sum(verdict.users_inside for verdict in verdicts)
    for count, note in (
        (unseen, "see no satellite, and get 0"),
        (inside, "are inside a protected zone, and are served only as far as its limit allows"),
    ):
        if count and plan.warn:
            note = f"{count} of {int(csi.present.sum())} users {note}"
            warnings.warn(note, SatprecodeWarning, stacklevel=5)
    promise = torch.cat(promises, 1) if promises and plan.promise else None
    return Outcome(SparsePrecoder.concat(parts), promise, verdicts)

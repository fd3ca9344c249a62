"""`precode` and `solve`: any scheme, or any criterion, on any drops."""

import dataclasses
from contextlib import nullcontext
from typing import Any

from satprecode._utils.checks import check_flag
from satprecode._utils.errors import InputError
from satprecode.api.clusters import precode_clusters
from satprecode.api.fleets import precode_fleets
from satprecode.api.methods import Method, scheme_of
from satprecode.api.plan import Plan, Result, require_demands_met
from satprecode.api.pricing import MAX_ITERATIONS
from satprecode.api.scheme import in_evaluation_mode
from satprecode.api.solution import Solution
from satprecode.flux.exceedance import check_confidence
from satprecode.flux.zones import Protect, as_zones
from satprecode.fused import fused_kernels
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import as_sparse, as_weights, check_system, is_precoder


def _checked_start(system: CSI | Fleet, plan: Plan, on_lists: bool) -> Any:
    """Any precoder to start from, in a form that can be cut into batches."""
    start = plan.options.get("start")
    if start is None or not is_precoder(start):
        return None
    try:
        return as_sparse(system, start) if on_lists else as_weights(system, start).detach()
    except InputError as error:
        raise InputError(f"start: {error}") from None


def dispatch(system: CSI | Fleet, plan: Plan, first_drop: int = 0) -> Result:
    """Carry out a plan. `precode`, the studies, the benchmark and the service all come here.

    A user's code gets copies of the system and of the start, so that an edit in place stays its
    own. ``first_drop`` is the number of the first drop, on which the draws of a promise depend.
    """
    if plan.warn:
        plan.warn_of_the_request(system)
    mode = nullcontext() if plan.scheme.is_built_in else in_evaluation_mode([plan.scheme])
    with fused_kernels(), mode:
        if isinstance(system, Fleet) or plan.needs_fleet:
            result = precode_fleets(system, plan, _checked_start(system, plan, True), first_drop)
        else:
            result = precode_clusters(system, plan, _checked_start(system, plan, False))
    if plan.warn:
        plan.warn_of_the_results(system, [result])
    return result


def precode(
    csi: CSI | Fleet,
    method: Method,
    *,
    polish: int = 0,
    sparse: bool = False,
    cluster_size: int | None = None,
    protect: Protect | None = None,
    flux_limit_db: float | None = None,
    flux_confidence: float | None = None,
    **options: Any,
) -> Any:
    """The precoder in √W, complex, [drop, satellite, antenna, user], within the hardware's limits.

    For a `Fleet`, or with ``sparse``, it is a `SparsePrecoder`. A scheme whose precoder has
    another size, holds NaN or exceeds a satellite's power limit is refused.

    Args:
        csi: the drops, or a fleet.
        method: one of `method_names`, a checkpoint, a run folder, or a function of CSI. A network
            runs in evaluation mode.
        polish: iterations of ``ms_wsr`` on the result, which never lower the utility of a
            cluster on its own, at the ``fairness`` of the scheme or of its network. After a fleet
            scheme they are rounds of ``fleet_wsr``, which give no such guarantee.
        sparse: whether to list only the beams that are sent.
        cluster_size: runs a scheme that is not one of the fleet's on clusters of so many
            satellites.
        protect: zones in which the flux density is limited: a file, the result of `read_zones`,
            or a list of files.
        flux_limit_db: the limit in dBW/m²/MHz, for those of the file's zones that have none; −109
            by default.
        flux_confidence: the share of the draws of the hardware's errors in which each zone's limit
            must hold, such as 0.98. By default it holds for their mean.
        options: the scheme's own, such as ``max_iterations``, ``start``, or for the fleet schemes
            ``serving_satellites``, ``fairness`` and ``rounds``. With a ``criterion`` that the
            scheme cannot aim at, it warns. Demands that ``min_power`` cannot meet are refused.

    Example:
        >>> csi = Scenario(num_users=12, power_dbm=30).sample(2)
        >>> weights = precode(csi, "ms_wsr")
        >>> weights.shape, round(weights[0, 0].abs().square().sum().item(), 6)
        (torch.Size([2, 5, 100, 12]), 1.0)
    """
    check_flag("sparse", sparse)
    zones = protect, flux_limit_db, flux_confidence
    result = _run(csi, method, zones, options, polish=polish, cluster_size=cluster_size)
    require_demands_met([result])
    return _as_returned(csi, result.precoder, sparse)


def solve(
    csi: CSI | Fleet,
    criterion: Any = "sum_rate",
    *,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    serving_satellites: int | None = None,
    sparse: bool = False,
    protect: Protect | None = None,
    flux_limit_db: float | None = None,
    flux_confidence: float | None = None,
) -> Solution:
    """The best precoder for a criterion, with a proof of that where there is one.

    ``max_min`` and ``min_power`` have one for users with one antenna, without errors or an MCS
    table. Any other problem is solved to a local optimum. The last four arguments are those of
    `precode`.

    Args:
        csi: the drops, or a fleet.
        criterion: one of `satprecode.criteria`, or its name.
        tolerance: the gap at which ``max_min`` and ``min_power`` stop, 1e-3 by default. For the
            others it is the relative gain of 15 rounds, 2e-5 by default.
        max_iterations: the most rounds of one run. Zones, errors and demands that cannot be met
            may take a few runs, whose rounds add up.
        serving_satellites: how many of a user's strongest links may carry its data. By default
            all of a cluster's, and five in a fleet. The bound is for precoders on these links, and
            counts the interference on all links.

    Example:
        >>> found = solve(Scenario(num_users=12).sample(2), "max_min")
        >>> found.status, bool((found.gap < 1e-3).all())
        (['optimal', 'optimal'], True)
    """
    check_flag("sparse", sparse)
    options = {
        "criterion": criterion,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "serving_satellites": serving_satellites,
    }
    found = _run(csi, "pricing", (protect, flux_limit_db, flux_confidence), options).solution
    assert found is not None
    return dataclasses.replace(found, precoder=_as_returned(csi, found.precoder, sparse))


def _run(
    csi: CSI | Fleet, method: Method, flux: tuple[Any, ...], options: dict[str, Any], **more: Any
) -> Result:
    protect, limit_db, confidence = flux
    zones = None
    if protect is not None or limit_db is not None or confidence is not None:
        zones = as_zones(protect, limit_db)
        check_confidence(confidence, bool(zones))
    plan = Plan(scheme_of(method), options, zones=zones, flux_confidence=confidence, **more)
    check_system(csi)
    return dispatch(csi, plan)


def _as_returned(csi: CSI | Fleet, precoder: Any, sparse: bool) -> Any:
    return as_sparse(csi, precoder, False) if sparse or isinstance(csi, Fleet) else precoder.dense()

"""`precode`: any scheme on any drops."""

from contextlib import nullcontext
from typing import Any

from satprecode._utils.checks import check_flag
from satprecode._utils.errors import InputError
from satprecode.api.clusters import precode_clusters
from satprecode.api.fleets import precode_fleets
from satprecode.api.methods import Method, scheme_of
from satprecode.api.plan import Plan, Result
from satprecode.api.scheme import in_evaluation_mode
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
        polish: iterations of ``ms_wsr`` on the result, which never lower the weighted sum of R_AP1
            of a cluster on its own. After a fleet scheme they are rounds of ``fleet_wsr``, which
            give no such guarantee.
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
            ``serving_satellites``, ``fairness`` and ``rounds``.

    Example:
        >>> csi = Scenario(num_users=12, power_dbm=30).sample(2)
        >>> weights = precode(csi, "ms_wsr")
        >>> weights.shape, round(weights[0, 0].abs().square().sum().item(), 6)
        (torch.Size([2, 5, 100, 12]), 1.0)
    """
    zones = None
    if protect is not None or flux_limit_db is not None or flux_confidence is not None:
        zones = as_zones(protect, flux_limit_db)
        check_confidence(flux_confidence, bool(zones))
    scheme = scheme_of(method)
    plan = Plan(scheme, options, polish, cluster_size, zones, flux_confidence=flux_confidence)
    check_flag("sparse", sparse)
    check_system(csi)
    precoder = dispatch(csi, plan).precoder
    return as_sparse(csi, precoder, False) if sparse or isinstance(csi, Fleet) else precoder.dense()

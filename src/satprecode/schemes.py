"""`precode`: any scheme on any drops."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from satprecode.checks import check_flag
from satprecode.csi import CSI
from satprecode.fleet.precoder import SparsePrecoder
from satprecode.fleet.schemes import FleetScheme
from satprecode.fleet.value import Fleet
from satprecode.fleet_precoding import Plan, precode_fleet
from satprecode.flux.zones import Zone, as_zones
from satprecode.io.disk import PathLike
from satprecode.memory import empty_complex
from satprecode.methods import load_method, precode_chunks
from satprecode.precoding.beams import Scheme


def precode(
    csi: CSI | Fleet,
    method: PathLike | Scheme,
    *,
    polish: int = 0,
    sparse: bool = False,
    cluster_size: int | None = None,
    protect: PathLike | Sequence[Zone] | None = None,
    flux_limit_db: float | None = None,
    **options: Any,
) -> Any:
    """The precoder in √W, complex, [drop, satellite, antenna, user], within the hardware's limits.

    For a `Fleet`, or with ``sparse``, it is a `SparsePrecoder`.

    Args:
        csi: the drops.
        method: one of `method_names`, a checkpoint, a run folder, or a function of CSI.
        polish: iterations of ``ms_wsr`` on the result, which never lower its weighted sum rate.
            After a fleet scheme they are rounds of ``fleet_wsr``, which give no such guarantee.
        sparse: whether to list only the beams that are sent.
        cluster_size: runs a scheme that is not one of the fleet's on clusters of so many
            satellites.
        protect: zones in which the flux density is limited: a file, or the result of `read_zones`.
        flux_limit_db: in dBW/m²/MHz, for those of the file's zones that have none; −109 by default.
        options: the scheme's own, such as ``max_iterations``, ``start``, or for the fleet schemes
            ``serving_satellites``, ``fairness`` and ``rounds``.

    Example:
        >>> csi = Scenario(num_users=12, power_dbm=30).sample(2)
        >>> weights = precode(csi, "ms_wsr")
        >>> weights.shape, round(weights[0, 0].abs().square().sum().item(), 6)
        (torch.Size([2, 5, 100, 12]), 1.0)
    """
    scheme, zones = load_method(method), as_zones(protect, flux_limit_db)
    listed = check_flag("sparse", sparse) or isinstance(csi, Fleet)
    if (
        isinstance(csi, Fleet)
        or isinstance(scheme, FleetScheme)
        or cluster_size is not None
        or zones
    ):
        precoder = precode_fleet(csi, Plan(scheme, options, polish, cluster_size, zones)).precoder
        return precoder if listed else precoder.dense()
    with torch.inference_mode(False):
        result = empty_complex(csi.precoder_shape, csi.device)

    def keep(first: int, chunk: CSI, weights: Tensor) -> None:
        (result if chunk is csi else result[first : first + len(chunk)]).copy_(weights)

    for _ in precode_chunks(csi, scheme, keep, polish, options):
        pass
    return SparsePrecoder.of(result) if listed else result

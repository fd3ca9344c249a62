"""The whole loops of MS-JoCDWM and MS-WSR as fused kernels."""

import dataclasses

import torch
from torch import Tensor

from satprecode._utils.derivatives import needs_gradient
from satprecode.criteria.sum_rate import SumRate
from satprecode.fused.probes import probe_csi
from satprecode.fused.stand_in import StandIn
from satprecode.kernels.calls import MAX_COMPILED_USERS, Argument, are_readable, call
from satprecode.kernels.mirror import Mirror
from satprecode.rates.utility import RateModel
from satprecode.solvers.cluster import ascent, joint_wmmse
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.system.links import Links


def takes_links(links: Links, *more: Argument) -> bool:
    """Whether a kernel without a gradient can take these links."""
    gram, snr, coherence, weight, power = links
    drops, satellites, users = snr.shape
    arrays = (
        Argument("gram", gram, (*snr.shape, users)),
        Argument("snr", snr, snr.shape),
        Argument("coherence", coherence, snr.shape),
        Argument("weight", weight, (drops, users)),
        Argument("power", power, (drops, satellites)),
        *more,
    )
    tensors = [array.tensor for array in arrays]
    return (
        users <= MAX_COMPILED_USERS
        and all(a.tensor.shape == a.shape and a.tensor.dtype == a.dtype for a in arrays)
        and are_readable(*tensors)
        and not needs_gradient(*tensors)
    )


def _iterate(
    links: Links, decomposed: bool, max_iterations: int, tolerance: float, start: str
) -> tuple[Tensor, Receiver] | None:
    if start != "closed_form" or not takes_links(links):
        return None
    new, (drops, satellites, users) = links.gram.new_empty, links.snr.shape
    result = new(links.gram.shape), new(drops, users, 1 + satellites), new(drops, users)
    settings = (int(decomposed), int(max_iterations), float(tolerance))
    work = 4 * links.gram.numel() * users * (1 + max_iterations)
    call("joint_wmmse", work, drops, satellites, users, *links, *settings, *result)
    return result[0], Receiver(*result[1:])


def _climb(
    links: Links,
    rate_model: RateModel,
    beams: Tensor,
    max_iterations: int,
    tolerance: float,
    criterion: SumRate = ascent.SUM_RATE,
) -> Tensor | None:
    fits = takes_links(links, Argument("beams", beams, links.gram.shape))
    if not fits or type(criterion) is not SumRate:
        return None
    result = beams.new_empty(beams.shape)
    steps = beams.new_tensor(dataclasses.astuple(ascent.STEPS))
    settings = (
        *map(float, rate_model),
        criterion.fairness,
        steps,
        int(max_iterations),
        float(tolerance),
    )
    work = 3 * beams.numel() * beams.shape[-1] * (1 + max_iterations)
    call("climb", work, *links.snr.shape, *links, beams, *settings, result)
    return result


def _climb_probe() -> tuple[object, ...]:
    links = Links.of(probe_csi())
    return links, RateModel(1e-3, 1.5, 3, 0.2), torch.diag_embed(links.snr.sign()), 2, 0


def _iterate_probe() -> tuple[object, ...]:
    return Links.of(probe_csi()), True, 1, 0, "closed_form"


_SIGNAL_MODULES = ("system.links", "rates.signal_model", "_utils.arithmetic")
CLOSED_FORM_MODULES = ("solvers.cluster.closed_form", "kernels.shifted", "_utils.arithmetic")
_ALGORITHM_1 = Mirror(
    "MS-JoCDWM", "solvers.cluster.joint_wmmse", *CLOSED_FORM_MODULES, *_SIGNAL_MODULES
)
_ASCENT = Mirror(
    "MS-WSR",
    "solvers.cluster.ascent",
    "kernels.zero_forcing",
    "rates.utility",
    "solvers.pricing",
    "criteria.sum_rate",
    *_SIGNAL_MODULES,
)
STAND_INS = (
    StandIn(joint_wmmse, "_iterate", _iterate, _iterate_probe, _ALGORITHM_1),
    StandIn(ascent, "climb", _climb, _climb_probe, _ASCENT),
)

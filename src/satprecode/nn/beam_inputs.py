"""What BeamNet reads of each link, [drop, satellite, user].

The scales bring the values of typical drops to about ±1. Trained weights depend on them and on
their order, so a new feature goes at the end of a ``WIDE`` table, under a new argument.
"""

import math

import torch
from torch import Tensor

from satprecode.nn.features import Scale
from satprecode.solvers.cluster.link_prices import BeamGains, ClusterProblem, PricedLinks

_SMALL = 1e-12
# A step changes a link's power by at most e⁴, or 17 dB.
MAX_LOG_STEP = 4.0
# Keeps the logarithm of the scattered share finite; it is that of a K-factor of 25 dB.
_MIN_SCATTERED = 0.003

LINK = {
    "log_snr": Scale(0, 3, -6, 12),
    "alive": Scale(),
    "coherence": Scale(0.625, 0.25),
    "log_scattered": Scale(-2, 2),
    "log_weight": Scale(low=-6),
    "log_overlap": Scale(0.5, 0.5),
    "largest_overlap": Scale(1 / 3, 1 / 3),
}
WIDE_LINK = {
    **LINK,
    "chosen": Scale(),
    "log_floor_over_noise": Scale(0, 2),
    "log_users_per_antenna": Scale(-1, 1.5, -6, 4),
    "log_satellites": Scale(1.5, 0.8),
    "has_cap": Scale(),
}
STATE = {
    "log_benefit_over_cost": Scale(),
    "log_share": Scale(0, 2, low=-8),
    "root_share": Scale(1),
    "own_gain": Scale(2 / 3, 1 / 3),
    "log_own_gain": Scale(0, 2, low=-8),
    "interference_share_of_cost": Scale(1 / 3, 1 / 3),
    "log_dual_power_step": Scale(0, 1, -MAX_LOG_STEP, MAX_LOG_STEP),
    "share_of_signal": Scale(1 / 3, 1 / 3),
    "log_leak": Scale(),
    "rate_in_nats": Scale(2, 2),
    "log_interference_plus_noise": Scale(),
}
WIDE_STATE = {
    **STATE,
    "log_leak": Scale(0, 2),
    "log_interference_plus_noise": Scale(0, 2),
    "rate_over_cap": Scale(-3, 1.5, -3, 3),
    "log_power_used": Scale(low=-4),
}


def _log(value: Tensor) -> Tensor:
    return (value + _SMALL).log()


def power_gradient(priced: PricedLinks) -> Tensor:
    """log(benefit / cost) of each link's power: positive where it deserves more."""
    return _log(priced.benefit / (priced.cost + priced.power_price)).clamp(
        -MAX_LOG_STEP, MAX_LOG_STEP
    )


def link_values(
    problem: ClusterProblem, load: Tensor, overlap: Tensor, chosen: Tensor, antennas: int
) -> dict[str, Tensor]:
    """What does not change from layer to layer.

    ``load`` is a satellite's number of users, ``overlap`` is G² between different users, and
    ``chosen`` is 1 or −1 in a crowded drop and 0 elsewhere.
    """
    snr = problem.snr
    return {
        "log_snr": _log(snr / load),
        "alive": (snr > 0).to(snr.dtype),
        "coherence": problem.coherence,
        "log_scattered": (1 + _MIN_SCATTERED - problem.coherence).log(),
        "log_weight": _log(problem.weight),
        "log_overlap": torch.log1p(overlap.sum(-1)),
        "largest_overlap": overlap.amax(-1),
        "chosen": chosen,
        "log_floor_over_noise": torch.log1p(problem.rate_model.floor * snr),
        "log_users_per_antenna": (load / antennas).log().to(snr.dtype),
        "log_satellites": snr.new_tensor(math.log(snr.shape[1])),
        "has_cap": snr.new_tensor(math.isfinite(problem.rate_model.cap)),
    }


def state_values(
    problem: ClusterProblem,
    gains: BeamGains,
    priced: PricedLinks,
    share: Tensor,
    load: Tensor,
    dual_power: Tensor,
) -> dict[str, Tensor]:
    """How the present beams and powers fare."""
    relative = share * load
    nats = torch.log1p(priced.signal / priced.interference_plus_noise)
    return {
        "log_benefit_over_cost": power_gradient(priced),
        "log_share": _log(relative),
        "root_share": relative.clamp_min(_SMALL).sqrt(),
        "own_gain": gains.own,
        "log_own_gain": _log(gains.own),
        "interference_share_of_cost": priced.cost / (priced.cost + priced.power_price),
        "log_dual_power_step": _log(priced.dual_power / (dual_power + _SMALL)),
        "share_of_signal": priced.wanted / (priced.wanted.sum(1, keepdim=True) + _SMALL),
        "log_leak": torch.log1p(priced.leak),
        "rate_in_nats": nats,
        "log_interference_plus_noise": priced.interference_plus_noise.log(),
        "rate_over_cap": nats / math.log(2)
        - (problem.rate_model.cap + math.log2(problem.rate_model.gap)),
        "log_power_used": _log(share.sum(-1, keepdim=True)),
    }

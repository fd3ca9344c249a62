"""What FleetNet reads of each served link, user and protected point. All of it is known locally.

The scales bring typical values to about ±1. Trained weights depend on them and on their order.
"""

import math

import torch
from torch import Tensor

from satprecode.fleet.neighbours import Neighbours
from satprecode.fleet.rounds import Aim, Balance, Formed, Heard, Sky
from satprecode.fleet.value import summed
from satprecode.nn.features import Scale

MAX_LOG_STEP = 4.0

LINK = {
    "log_snr": Scale(2, 3, -8, 14),
    "coherence": Scale(0.5, 0.3),
    "log_weight": Scale(0, 1, -6, 6),
    "log_overlap": Scale(0.7, 0.6),
    "largest_overlap": Scale(0.4, 0.3),
    "log_part_of_gain": Scale(-1.6, 0.7, -6, 0),
    "log_beams_per_antenna": Scale(-1, 1, -6, 4),
    "log_listeners_per_antenna": Scale(0.5, 1.5, -4, 6),
    "log_servers": Scale(1.4, 0.6),
    "log_floor": Scale(0, 2),
    "log_pointing": Scale(0, 2),
    "has_cap": Scale(),
    "has_antenna_limit": Scale(),
    "sees_a_zone": Scale(),
    "fairness": Scale(),
}
STATE = {
    "log_benefit_over_cost": Scale(0, 1, -MAX_LOG_STEP, MAX_LOG_STEP),
    "log_share": Scale(0, 2, -10, 6),
    "root_share": Scale(1, 1, 0, 5),
    "own_gain": Scale(0.5, 0.3),
    "log_own_gain": Scale(-1, 2, -10, 0),
    "interference_share_of_cost": Scale(0.4, 0.3),
    "log_loading": Scale(2, 3, -8, 14),
    "log_power_price_step": Scale(0, 1, -5, 5),
    "part_of_signal": Scale(0.2, 0.25),
    "part_of_disturbance": Scale(0.1, 0.2),
    "log_growth": Scale(1, 1, -3, 5),
    "log_power_used": Scale(0, 1, -8, 0),
    "neighbours_share": Scale(0.6, 0.6),
    "lead_over_neighbours": Scale(0, 1, -4, 4),
    "zones_share_of_income": Scale(0, 0.5, 0, 3),
    "log_own_flux": Scale(0, 1),
}
BEAM = {
    "log_benefit_over_cost": Scale(0, 1, -MAX_LOG_STEP, MAX_LOG_STEP),
    "log_share": Scale(0, 2, -10, 6),
    "own_gain": Scale(0.5, 0.3),
    "log_own_gain": Scale(-1, 2, -10, 0),
    "log_gain_step": Scale(0, 1, -6, 6),
    "log_unit_cost": Scale(0, 1, -2, 6),
    "log_loading": Scale(2, 3, -8, 14),
}
USER = {
    "rate_in_nats": Scale(2, 2),
    "log_rate": Scale(0, 2, -8, 4),
    "log_disturbance": Scale(1, 2),
    "rate_over_cap": Scale(-3, 1.5, -3, 3),
    "log_price_step": Scale(0, 2, -8, 8),
    "fairness": Scale(),
}
POINT = {
    "log_flux": Scale(0, 2, -8, 10),
    "excess": Scale(0, 0.5, -1, 1),
    "log_price_over_first": Scale(0, 4, -20, 14),
    "log_crowd": Scale(1, 1),
    "last_step": Scale(0, 2),
}


def log(value: Tensor) -> Tensor:
    return (value + 1e-30).log()


def link_values(sky: Sky, neighbours: Neighbours, fairness: float) -> dict[str, Tensor]:
    """What does not change from round to round."""
    count, antennas, number = sky.count[sky.satellite], sky.fleet.num_antennas, sky.snr.new_tensor
    weight = sky.weight[sky.user]
    heard = sky.fleet.start.diff()[sky.satellite]
    return {
        "log_snr": log(sky.snr / count),
        "coherence": sky.coherence,
        "log_weight": log(weight * count / sky.per_satellite(weight)[sky.satellite]),
        "log_overlap": neighbours.total.log1p(),
        "largest_overlap": neighbours.largest,
        "log_part_of_gain": log(sky.snr / sky.per_user(sky.snr)[sky.user]),
        "log_beams_per_antenna": log(count / antennas),
        "log_listeners_per_antenna": log(heard / antennas),
        "log_servers": log(sky.per_user(torch.ones_like(count))[sky.user]),
        "log_floor": (sky.goal.floor * sky.snr).log1p(),
        "log_pointing": (
            sky.fleet.hardware.pointing_variance(sky.fleet.array) * sky.snr / count
        ).log1p(),
        "has_cap": number(math.isfinite(sky.goal.cap)),
        "has_antenna_limit": number(sky.has_antenna_limit),
        "sees_a_zone": (sky.heard.start.diff()[sky.satellite] > heard).to(count),
        "fairness": number(fairness),
    }


def beam_values(
    sky: Sky, aim: Aim, formed: Formed, share: Tensor, last_gain: Tensor, last_benefit: Tensor
) -> dict[str, Tensor]:
    """How new beams compare with the last ones, before anyone has heard them."""
    power = aim.power[sky.satellite]
    loading = aim.listener[sky.user] * sky.snr * (1 if aim.spare is None else aim.spare) / power
    # The beam z solves M z = h, so all that it costs at unit power, zᵀM z/‖z‖², needs no product.
    cost = ((formed.gain / formed.norm + 1e-60).sqrt() / power - loading * formed.gain).clamp_min(
        0.1
    )
    gain_step = log(formed.gain) - log(last_gain)
    values = (
        log(last_benefit / power / cost) + gain_step,
        log(sky.normalised(share, sky.count)),
        formed.gain,
        log(formed.gain),
        gain_step,
        cost.log(),
        log(loading),
    )
    return dict(zip(BEAM, values, strict=True))


def user_values(sky: Sky, heard: Heard, price_step: Tensor, fairness: float) -> dict[str, Tensor]:
    nats = (heard.signal / heard.disturbance).log1p()
    return {
        "rate_in_nats": nats,
        "log_rate": log(nats),
        "log_disturbance": heard.disturbance.log(),
        "rate_over_cap": nats / math.log(2) - (sky.goal.cap + math.log2(sky.goal.gap)),
        "log_price_step": price_step,
        "fairness": nats.new_tensor(fairness),
    }


def point_values(
    heard: Heard, price: Tensor, crowd: Tensor, last_step: Tensor
) -> dict[str, Tensor]:
    flux = log(heard.flux)
    values = (flux, flux, log(price), crowd.log(), last_step)
    return dict(zip(POINT, values, strict=True))


def state_values(
    sky: Sky,
    neighbours: Neighbours,
    aim: Aim,
    formed: Formed,
    share: Tensor,
    heard: Heard,
    at: Balance,
) -> dict[str, Tensor]:
    """How the present beams and powers fare."""
    own, user = sky.satellite, sky.user
    used = sky.per_satellite(share)
    relative = share * (sky.count / used.clamp_min(1e-30))[own]
    nats = (heard.signal / heard.disturbance).log1p()[user]
    around = neighbours.mix(torch.stack([relative, nats], -1).to(neighbours.total))
    for_zones = own_flux = torch.zeros_like(used)
    if sky.points:
        flux = heard.arriving * (sky.listener >= sky.users)
        for_zones = summed(flux * aim.listener[sky.listener], sky.owner, sky.satellites)
        for_zones = for_zones / (sky.per_satellite(share * at.benefit) + 1e-30)
        own_flux = own_flux.scatter_reduce(0, sky.owner, flux, "amax")
    return {
        "log_benefit_over_cost": at.slope,
        "log_share": log(relative),
        "root_share": (relative + 1e-12).sqrt(),
        "own_gain": formed.gain,
        "log_own_gain": log(formed.gain),
        "interference_share_of_cost": at.cost / (at.cost + at.power[own]),
        "log_loading": log(aim.listener[user] * sky.snr / aim.power[own]),
        "log_power_price_step": log(at.power / aim.power)[own],
        "part_of_signal": heard.wanted / (sky.per_user(heard.wanted)[user] + 1e-30),
        "part_of_disturbance": heard.leak / heard.disturbance[user],
        "log_growth": log(at.growth)[own],
        "log_power_used": log(used)[own],
        "neighbours_share": around[:, 0].log1p(),
        "lead_over_neighbours": (nats * neighbours.total - around[:, 1]) / (1 + neighbours.total),
        "zones_share_of_income": for_zones[own],
        "log_own_flux": own_flux.log1p()[own],
    }

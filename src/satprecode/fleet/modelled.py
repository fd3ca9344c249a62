"""A fleet's rates under the smooth model of the hardware, which networks train on."""

import torch
from torch import Tensor

from satprecode.fleet.precoder import SparsePrecoder, link_turn, links_of_beams
from satprecode.fleet.protection import Protection, turned_down
from satprecode.fleet.rounds import Sky
from satprecode.fleet.value import Fleet
from satprecode.precoding.payload.real_form import real_beams
from satprecode.precoding.utility import utility


def modelled_rates(
    fleet: Fleet, precoder: SparsePrecoder, protection: Protection | None = None
) -> Tensor:
    """R_AP1 [drop, user] of beams that arrive in phase, turned down to keep the flux limits."""
    beams, links = links_of_beams(fleet, precoder)
    sky = Sky(fleet, links, protection)
    weights = precoder.weights if len(beams) == len(precoder.user) else precoder.weights[beams]
    formed = sky.formed(real_beams(weights * link_turn(fleet, links).conj()[:, None]))
    share = formed.norm / sky.power_w[sky.satellite]
    heard = sky.deliver(formed, share)
    if protection is not None:
        at = (sky.listener >= sky.users).nonzero()[:, 0]
        point = sky.listener[at] - sky.users
        kept = turned_down(heard.arriving[at], sky.owner[at], point, sky.satellites, sky.points)
        heard = sky.deliver(formed, share * kept[sky.satellite])
    rates = utility(sky.goal, heard.signal, heard.disturbance)[0]
    return torch.where(heard.signal > 0, rates, 0).view(len(fleet), -1)

"""Where on the ground a precoder's beams land."""

import dataclasses

import numpy as np
import torch
from torch import Tensor

from satprecode.kernels.steering import conjugate_steering
from satprecode.scenario.geometry import Array, Layout


def beam_footprints(
    layout: Layout, array: tuple[int, int], precoder: Tensor, ground: Array
) -> Array:
    """|vᵀw|²/d² in W/m² up to a constant, [drop, satellite, place, user]; 0 below the horizon.

    ``ground`` [place, 3] holds the verticals of the places, as `Region.around` gives them.
    """
    places = np.broadcast_to(ground, (len(precoder), *ground.shape))
    links = dataclasses.replace(layout, user_up=places).links()
    theta_x, theta_y = (torch.from_numpy(angle).mT for angle in (links.theta_x, links.theta_y))
    steering = conjugate_steering(theta_y.cos(), theta_y.sin() * theta_x.cos(), array).conj()
    spreading = ((links.elevation > 0) / links.range_m**2).swapaxes(1, 2)
    power: Array = (steering @ precoder.cpu()).abs().square().numpy() * spreading[..., None]
    return power

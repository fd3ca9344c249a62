"""Where on the ground a precoder's beams land."""

import dataclasses

import numpy as np
import torch
from torch import Tensor

from satprecode.kernels.steering import conjugate_steering
from satprecode.scenario.geometry import Array, Layout


def beam_footprints(
    layout: Layout, array: tuple[int, int], precoder: Tensor, ground: Array, spacing: float = 0.5
) -> Array:
    """The power of each beam on the ground, [drop, satellite, place, user].

    It is ``|vᵀw|²/d²``, which is in W/m² up to a constant, and 0 below the horizon.
    ``ground`` [place, 3] holds the verticals of the places, as `Region.around` gives them.
    ``spacing`` is that of the elements, in wavelengths. Their pattern is left out.

    Example:
        >>> scenario = Scenario(num_users=4)
        >>> layout, weights = scenario.layout([0]), precode(scenario.sample(1), "steered")
        >>> beam_footprints(layout, scenario.array, weights, ground=layout.centre).shape
        (1, 5, 1, 4)
    """
    places = np.broadcast_to(ground, (len(precoder), *ground.shape))
    links = dataclasses.replace(layout, user_up=places).links()
    theta_x, theta_y = (torch.from_numpy(angle).mT for angle in (links.theta_x, links.theta_y))
    y, x = 2 * spacing * theta_y.cos(), 2 * spacing * theta_y.sin() * theta_x.cos()
    steering = conjugate_steering(y, x, array).conj()
    spreading = ((links.elevation > 0) / links.range_m**2).swapaxes(1, 2)
    return (steering @ precoder.cpu()).abs().square().numpy() * spreading[..., None]

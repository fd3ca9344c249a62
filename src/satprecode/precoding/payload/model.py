"""The smooth model of the hardware that schemes optimise. Reported rates never come from it.

To first order, calibration error adds ε‖w‖²/N_T to the power that a beam w puts on any user, and
pointing error adds what the beam puts on two more modes a link: the steering vector's derivatives
along the two ways in which its direction can move.
"""

import math
from typing import Protocol

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.hardware import Hardware
from satprecode.kernels.steering import conjugate_steering, element_offsets
from satprecode.precoding.array import phase_steps
from satprecode.precoding.beams import Beams, Precoder, response, split_pattern
from satprecode.precoding.rates import mean_powers
from satprecode.precoding.utility import Objective, utility
from satprecode.shapes import PerUser, Weights, by_satellite

# Over this many bit/s/Hz the objective bends into the table's highest rate.
_CORNER = 0.15


class Equipped(Protocol):
    """CSI, or a fleet."""

    @property
    def hardware(self) -> Hardware: ...
    @property
    def array(self) -> tuple[int, int]: ...
    @property
    def num_satellites(self) -> int: ...
    @property
    def num_antennas(self) -> int: ...
    @property
    def device(self) -> torch.device: ...


def objective_of(csi: Equipped, pointing_as_floor: bool) -> Objective:
    """The hardware in the terms of the ascents.

    The K×K form has no room for the pointing modes. With ``pointing_as_floor`` their mean power is
    spread evenly instead, like calibration error.
    """
    hardware = csi.hardware
    scattered = hardware.calibration_variance
    if pointing_as_floor:
        scattered += hardware.pointing_variance(csi.array)
    cap = max(hardware.efficiencies, default=math.inf)
    return Objective(scattered / csi.num_antennas, hardware.gap, cap, _CORNER)


def pointing_slopes(csi: CSI) -> Tensor:
    """Each element's phase error in the two independent modes, [drop, satellite, 2, user, antenna].

    A small random turn moves the direction cosines u with the covariance σ²(I − u uᵀ). The modes
    are the columns of its Cholesky factor.
    """
    scale = 2 * math.pi * csi.hardware.spacing * math.radians(csi.hardware.pointing_error_deg)
    theta_x, theta_y = (by_satellite(angle)[..., None] for angle in (csi.theta_x, csi.theta_y))
    vertical, horizontal = torch.cartesian_prod(
        *(scale * element_offsets(size, theta_x) for size in csi.array)
    ).unbind(-1)
    first = theta_y.sin() * vertical - theta_y.cos() * theta_x.cos() * horizontal
    return torch.stack([first, theta_x.sin() * horizontal], 2)


def modelled_rates(csi: CSI, precoder: Precoder) -> PerUser:
    """R_AP1 under the model, with the table as a smooth envelope. Differentiable."""
    reply = response(csi, precoder)
    goal, leak = objective_of(csi, pointing_as_floor=isinstance(precoder, Beams)), reply.leak
    if goal.floor:
        leak = leak + goal.floor * (reply.power.sum(-1, keepdim=True) - reply.power)
    if csi.hardware.pointing_error_deg and not isinstance(precoder, Beams):
        steering = conjugate_steering(*phase_steps(csi), csi.array).conj()[:, :, None]
        modes = (steering * pointing_slopes(csi)).flatten(2, 3) @ precoder.to(steering.dtype)
        leak = leak + split_pattern(modes.unflatten(2, (2, -1)))[1].sum(2)
    got = mean_powers(csi, reply._replace(leak=leak))
    return utility(goal, got.signal, got.disturbance)[0]


def best_of(csi: CSI, candidates: list[Weights]) -> Weights:
    """For each drop, the antenna weights with the highest weighted rate under the model."""
    with torch.no_grad():
        scores = torch.stack([(modelled_rates(csi, w) * csi.weight).sum(1) for w in candidates])
    chosen, best = scores.argmax(0)[:, None, None, None], candidates[0]
    for index, other in enumerate(candidates[1:], start=1):
        best = torch.where(chosen == index, other, best)
    return best

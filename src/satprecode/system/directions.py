"""The links' directions as unit vectors, and how errors move them.

A vector is (x, y, z) in the frame of the link's array, whose z axis points to nadir. Values of a
link are [drop, satellite, user] for CSI, and [link] for a fleet.
"""

import math

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.places import array_axes


class _LinkEnds:
    """The positions at the two ends of each link."""

    def __init__(self, system: CSI | Fleet) -> None:
        self._satellite, self._user = system.link_ends()

        def listed(vectors: np.ndarray) -> Tensor:
            return torch.tensor(vectors, dtype=torch.float64, device=system.device).flatten(0, 1)

        places = system.places
        assert places is not None
        self.up = listed(places.up)
        self._axes = [
            listed(axis) for axis in (*array_axes(places.nadir, places.heading), places.nadir)
        ]
        offset = listed(places.users)[self._user] - listed(places.satellites)[self._satellite]
        self.range_m = torch.linalg.vector_norm(offset, dim=-1).clamp_min(1)

    def in_array_frame(self, per_user: Tensor) -> Tensor:
        """Vectors [..., user, 3] of the Earth's frame, at each of their user's links."""
        vectors = per_user[..., self._user, :]
        return torch.stack([(vectors * axis[self._satellite]).sum(-1) for axis in self._axes], -1)


def direction_covariance(system: CSI | Fleet) -> tuple[Tensor, Tensor, Tensor]:
    """The covariance of each link's direction cosines: that of y, of y with x, and of x.

    With P = I − u uᵀ, errors of attitude and of angle give σ²·P. An error of position gives
    (σ/range)²·P (I − n nᵀ) P, for the vertical n at the user.
    """
    direction = system.link_vectors()
    x, y, _ = direction.unbind(-1)
    angle_deg = math.hypot(system.hardware.pointing_error_deg, system.csi_error.angle_deg)
    variance: Tensor | float = math.radians(angle_deg) ** 2
    lost_x = lost_y = torch.zeros_like(x)
    if system.csi_error.position_km:
        ends = _LinkEnds(system)
        angle = 1e3 * system.csi_error.position_km / ends.range_m
        up = ends.in_array_frame(ends.up)
        lost_x, lost_y, _ = (angle[..., None] * _across(up, direction)).unbind(-1)
        variance = variance + angle.square()
    return (
        (variance * (1 - y.square()) - lost_y.square()).clamp_min(0),
        variance * -(y * x) - lost_y * lost_x,
        (variance * (1 - x.square()) - lost_x.square()).clamp_min(0),
    )


def _across(vector: Tensor, direction: Tensor) -> Tensor:
    """The part of a vector that is perpendicular to a unit vector."""
    return vector - (vector * direction).sum(-1, keepdim=True) * direction


def true_directions(system: CSI | Fleet, link_normal: Tensor, user_normal: Tensor) -> Tensor:
    """The directions of one drop's links under the CSI's errors, [draw, ..., 3].

    The two arguments are standard normal, [draw, ..., 3] and [draw, user, 3].
    """
    direction = system.link_vectors()
    turn = math.radians(system.csi_error.angle_deg) * _across(link_normal, direction)
    angle = safe_sqrt(turn.square().sum(-1, keepdim=True))
    true = direction * angle.cos() + turn * torch.sinc(angle / math.pi)
    if system.csi_error.position_km:
        ends = _LinkEnds(system)
        shift_m = 1e3 * system.csi_error.position_km * _across(user_normal, ends.up)
        shift = ends.in_array_frame(shift_m) / ends.range_m[..., None]
        true = true + shift.reshape(true.shape)
    return true / torch.linalg.vector_norm(true, dim=-1, keepdim=True)

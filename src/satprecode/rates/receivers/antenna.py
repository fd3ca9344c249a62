"""The receiver with one antenna: a user's rate as a smooth function of its powers."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from satprecode.system.base import System

# Over this many bit/s/Hz the objective bends into the table's highest rate.
_CORNER = 0.15


class RateModel(NamedTuple):
    """The hardware, as it enters the smooth rate. The defaults give log₂(1 + SINR).

    Attributes:
        floor: the share of a beam's power that reaches every other user, wherever it points.
        gap: the SINR is divided by it.
        cap: the MCS table's highest rate, in bit/s/Hz.
        corner: the width, in bit/s/Hz, over which the rate bends into its cap.
    """

    floor: float = 0.0
    gap: float = 1.0
    cap: float = math.inf
    corner: float = 0.1

    def slopes(self, signal: Tensor, unwanted: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """R, and in nats ∂R/∂S and −∂R/∂I, for the interference plus noise I = ``unwanted``.

        R = r − corner·softplus((r − cap)/corner), with r = log₂(1 + S/(gap·I)).
        """
        noise = self.gap * unwanted
        rate = torch.log1p(signal / noise) / math.log(2)
        slope = 1 / (signal + noise)
        if math.isfinite(self.cap):
            excess = (rate - self.cap) / self.corner
            rate = rate - self.corner * functional.softplus(excess)
            slope = slope * (-excess).sigmoid()
        return rate, slope, slope * signal / unwanted

    def rate(self, signal: Tensor, unwanted: Tensor) -> Tensor:
        return self.slopes(signal, unwanted)[0]


def rate_model_of(csi: System, pointing_as_floor: bool) -> RateModel:
    """The hardware as a `RateModel`.

    An error of direction scatters a beam's power into its neighbourhood, which a solver in the K×K
    form cannot follow. With ``pointing_as_floor`` that power counts as spread evenly over all
    directions, like that of calibration error.
    """
    if csi.is_ideal:
        return RateModel(corner=_CORNER)
    hardware = csi.hardware
    scattered = hardware.calibration_variance
    if pointing_as_floor:
        angle_variance = math.radians(csi.direction_error_deg) ** 2
        scattered += hardware.aperture_variance(csi.array, angle_variance)
    cap = max(hardware.efficiencies, default=math.inf)
    return RateModel(scattered / csi.num_antennas, hardware.gap, cap, _CORNER)

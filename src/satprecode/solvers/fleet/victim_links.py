"""All links over which a fleet's power arrives: those to its users and to protected points."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.segments import starts_of
from satprecode.kernels.lags import Victims
from satprecode.system.fleet import Fleet
from satprecode.system.protection import Protection


class VictimLinks(NamedTuple):
    """All links over which power arrives, sorted by satellite.

    Attributes:
        victim: the users come first, and then the protected points.
        snr: g. At a protected point it is the flux density over the limit.
        y, x: the direction cosines.
        variance: the variances of the errors of y and x, [2, link], or None.
        own: the index of each serving link among these.
    """

    satellite: Tensor
    victim: Tensor
    snr: Tensor
    y: Tensor
    x: Tensor
    variance: Tensor | None
    own: Tensor

    def of_satellites(self, is_kept: Tensor) -> "VictimLinks":
        """Only the links of some satellites, such as those that send at all."""
        kept = is_kept[self.satellite]
        if kept.all():
            return self
        return VictimLinks(
            self.satellite[kept],
            self.victim[kept],
            self.snr[kept],
            self.y[kept],
            self.x[kept],
            variance=None if self.variance is None else self.variance[:, kept],
            own=(kept.cumsum(0) - 1)[self.own],
        )

    def with_points(self, points: Protection, fleet: Fleet, power_w: Tensor) -> "VictimLinks":
        """These links, and those from the satellites to the protected points.

        A point's position is known exactly. So the error of its direction is the satellite's
        pointing error alone, without the CSI's error that a user's direction also has.
        """
        satellite, order = torch.cat([self.satellite, points.satellite]).sort(stable=True)
        variance = self.variance
        if variance is not None:
            pointing = math.radians(fleet.hardware.pointing_error_deg) ** 2
            of_points = pointing * (1 - torch.stack([points.y, points.x]).square())
            variance = torch.cat([variance, of_points], 1)[:, order]
        return VictimLinks(
            satellite,
            torch.cat([self.victim, fleet.noise_w.numel() + points.point])[order],
            torch.cat([self.snr, points.gain * power_w[points.satellite]])[order],
            torch.cat([self.y, points.y])[order],
            torch.cat([self.x, points.x])[order],
            variance,
            order.argsort()[self.own],
        )

    def at_array(self, fleet: Fleet) -> Victims:
        """The same links by their phase steps."""
        step = 2 * fleet.hardware.spacing
        y, x = (self.y, self.x) if step == 1 else (step * self.y, step * self.x)
        start = starts_of(self.satellite, fleet.power_w.numel())
        if self.variance is None:
            return Victims(start, y, x, fleet.array)
        decay = (self.variance * (-((math.pi * step) ** 2) / 2)).exp()
        return Victims(start, y, x, fleet.array, (decay[0], decay[1]))

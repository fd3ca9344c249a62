"""Beams without nulls, which are all one pattern, steered to their users."""

from collections.abc import Sequence

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of
from satprecode.kernels.lags import Victims, at_victims, lag_table, waves
from satprecode.kernels.steering import element_offsets
from satprecode.solvers.fleet.spaces.antennas import AntennaSpace, Geometry, dots
from satprecode.solvers.fleet.variables import Beamformers
from satprecode.system.real_form import axis_factors, separable_beams


class FixedSpace(AntennaSpace):
    """MRT or tapered beams, whose powers and costs need no antenna.

    A steered pattern's lag table is that of its user, times the autocorrelation of the window.

    Args:
        windows: the taper along each axis, [satellite, element].
    """

    def __init__(self, geometry: Geometry, windows: Sequence[Tensor]) -> None:
        super().__init__(geometry)
        own = geometry.own
        victims = self.victims
        self._users = Victims(self.beam_start, victims.y[own], victims.x[own], victims.array)
        self._windows = [w / torch.linalg.vector_norm(w, dim=1, keepdim=True) for w in windows]
        along_y, along_x = map(_pattern_lags, self._windows)
        self._pattern = along_y[:, :, None] * along_x[:, None]

    def fixed(self, windows: Sequence[Tensor] | None = None) -> Beamformers:
        gain = own_power = torch.ones_like(self._users.y)
        for axis, window in enumerate(self._windows):
            side = window.shape[1]
            decays = self.victims.decay
            decay = decays[axis][self.geometry.own] if decays else torch.ones_like(gain)
            taper = decay[:, None] ** element_offsets(side, window).square()
            gain = gain * dots(window[self.geometry.satellite], taper).square() / side
            lags = _pattern_lags(window)[self.geometry.satellite]
            own_power = own_power * dots(lags, waves(torch.zeros_like(decay), side, decay))
        return Beamformers(None, torch.ones_like(gain), gain, own_power + self.floor)

    def powers(self, beams: Beamformers, share: Tensor) -> Tensor:
        if beams.vectors is not None:
            return super().powers(beams, share)
        table = self._pattern * lag_table(self._users, share)
        return at_victims(self.victims, self._with_calibration(table))

    def costs(self, beams: Beamformers, weight: Tensor) -> Tensor:
        if beams.vectors is not None:
            return super().costs(beams, weight)
        return at_victims(self._users, self._pattern * self.table(weight))

    def vectors_of(self, beams: Beamformers) -> Tensor:
        factors = axis_factors(self._users.y, self._users.x, self.victims.array)
        tapers = [w[self.geometry.satellite] * w.shape[1] ** 0.5 for w in self._windows]
        return separable_beams(self.beams, *map(torch.mul, factors, tapers))


def _pattern_lags(window: Tensor) -> Tensor:
    """ρ, for which a window's pattern is Σ_l ρ_l Φ_l(y) Φ_l(y₀) when it is steered to y₀."""
    side = window.shape[1]
    correlation = torch.fft.irfft(power_of(torch.fft.rfft(window, 2 * side)))[:, :side] / side
    return torch.cat([correlation[:, :1], 2 * correlation[:, 1:], 2 * correlation[:, 1:]], 1)

"""A fleet's beams as real coefficients on their beam ports, [serving link, port]."""

import functools
import math

import torch
from torch import Tensor

from satprecode._utils.arithmetic import safe_sqrt
from satprecode._utils.segments import Padded
from satprecode.kernels.ports import Ports
from satprecode.solvers.fleet.spaces.antennas import (
    MODE_ORDER,
    AntennaSpace,
    Geometry,
    dots,
    link_factors,
    on_links,
)
from satprecode.solvers.fleet.variables import Beamformers
from satprecode.system.fleet import Fleet
from satprecode.system.port_precoder import PortPrecoder, on_ports, port_antenna_power
from satprecode.system.real_form import on_axis_ports
from satprecode.system.sparse_precoder import SparsePrecoder, link_rotation, size_of


class PortSpace(AntennaSpace):
    """The ports are orthonormal, so every step is that on the antennas, in m² dimensions.

    Each beam has its own ports, and so its own small matrix to solve. Its cost hardly depends on
    the size of the array.
    """

    can_clip = False

    def __init__(self, geometry: Geometry, beam_ports: int) -> None:
        victims, own = geometry.victims, geometry.own
        self.ports = Ports.around(victims.y[own], victims.x[own], victims.array, beam_ports)
        super().__init__(geometry, self.ports)

    def _priced(self, power_price: Tensor, diagonal: Tensor | None, ridge: Tensor) -> Tensor:
        identity = torch.eye(math.prod(self.ports.size), dtype=ridge.dtype, device=ridge.device)
        matrix = identity if diagonal is None else on_ports(self.beams, diagonal)
        return power_price[:, None, None] * matrix + ridge[:, None, None] * identity

    @functools.cached_property
    def _axis_modes(self) -> list[Tensor]:
        """The own link's modes along each axis, on the ports, [beam, mode, port]."""
        parts = []
        every = torch.arange(len(self.geometry.own), device=self.beam_start.device)
        for beams in every.split(2**14):
            factors = link_factors(self.victims, self.geometry.own[beams], MODE_ORDER)
            ports = self.ports.select(beams)
            parts.append([on_axis_ports(ports, *axis) for axis in enumerate(factors)])
        return [torch.cat(axis) for axis in zip(*parts, strict=True)]

    def _power_in_modes(self, vectors: Tensor) -> Tensor:
        along_y, along_x = self._axis_modes
        return (along_y @ vectors.unflatten(1, self.ports.size) @ along_x.mT).square().sum((1, 2))

    def antenna_power(self, beams: Beamformers, share: Tensor) -> Tensor:
        amplitude = safe_sqrt(share / beams.norm)[:, None]
        return port_antenna_power(self.beams, beams.vectors * amplitude)

    @functools.cached_property
    def _padded(self) -> Padded:
        return Padded(self.beam_start, lambda count: count * math.prod(self.ports.size))

    def priced_power(self, beams: Beamformers, diagonal: Tensor) -> Tensor:
        matrix = on_ports(self.beams, diagonal)
        blocks = zip(self._padded.split(beams.vectors), self._padded.blocks, strict=True)
        priced = (dots(block @ matrix[satellites], block) for block, (satellites, *_) in blocks)
        return self._padded.joined(priced, beams.norm) / beams.norm

    def precoder(self, fleet: Fleet, links: Tensor, vectors: Tensor) -> SparsePrecoder:
        coefficients = vectors * link_rotation(fleet, links)[:, None]
        ends = fleet.satellite[links], fleet.user[links]
        return PortPrecoder(*ends, coefficients, size_of(fleet), self.ports, fleet.array)

    def parts_of(self, fleet: Fleet, links: Tensor, precoder: SparsePrecoder) -> list[Tensor]:
        if not precoder.is_made_for(fleet):
            precoder = PortPrecoder.projection(fleet, precoder)
        turned = on_links(fleet, links, precoder, precoder.coordinates)
        return [turned.real, turned.imag]

"""A precoder whose beams are each made from a few beam ports, and the projection onto those.

Every beam has the same ports but for a common steering, which changes no magnitude. So the
antennas' loads follow from one matrix Q = Σ_j c_j c_jᴴ a satellite, whatever its beams' centres.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.checks import store
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode._utils.limits import check_array, require_memory
from satprecode._utils.segments import Padded
from satprecode.kernels.covariance import BeamList
from satprecode.kernels.ports import Ports
from satprecode.system.base import System
from satprecode.system.fleet import Fleet
from satprecode.system.sparse_precoder import Ends, SparsePrecoder, links_of_beams, whole_numbers

_WEIGHTS_AT_ONCE = 2**22
# No direction lies further out, on any array and at any spacing.
_MAX_CENTRE = 10**6


def _port_products(size: tuple[int, int], array: tuple[int, int], like: Tensor) -> list[Tensor]:
    """For each axis, b_p[n]·b_q[n]* of the ports' weights b, [port, port, element]."""
    ports = Ports(size, torch.zeros(1, 2, dtype=torch.int64, device=like.device))
    weights = [ports.weights(axis, side)[0] for axis, side in enumerate(array)]
    return [own[:, None] * own.conj() for own in weights]


def port_antenna_power(beams: BeamList, coefficients: Tensor) -> Tensor:
    """The antennas' powers [satellite, antenna], from the beams' coefficients [beam, port]."""
    size = coefficients.shape[1]
    padded = Padded(beams.start, lambda count: size * max(count, size))
    outer = (block.mT @ block.conj() for block in padded.split(coefficients))
    total = padded.by_owner(outer, coefficients.new_zeros(len(beams.start) - 1, size, size))
    along_y, along_x = _port_products(beams.shape, beams.array, coefficients)
    total = total.to(along_y.dtype).reshape(-1, *beams.shape, *beams.shape)
    return torch.einsum("sabcd,acm,bdn->smn", total, along_y, along_x).real.flatten(1).clamp_min(0)


def on_ports(beams: BeamList, diagonal: Tensor) -> Tensor:
    """Prices of the antennas [satellite, antenna], as a real matrix [satellite, port, port]."""
    along_y, along_x = _port_products(beams.shape, beams.array, diagonal)
    prices = diagonal.to(along_y.dtype).unflatten(1, beams.array)
    matrix = torch.einsum("smn,acm,bdn->sabcd", prices, along_y, along_x).real
    return matrix.flatten(3).flatten(1, 2)


def _in_chunks(
    convert: Callable[[Tensor, Tensor, Tensor], Tensor],
    ports: Ports,
    array: tuple[int, int],
    values: Tensor,
) -> Tensor:
    """``convert(the ports' weights along y, a few beams' values, those along x)``, joined."""
    size = max(_WEIGHTS_AT_ONCE // math.prod(array), 1)
    parts = []
    for first in range(0, max(len(values), 1), size):
        own = ports.select(slice(first, first + size))
        along_y, along_x = (own.weights(axis, side) for axis, side in enumerate(array))
        parts.append(convert(along_y, values[first : first + size], along_x).flatten(1))
    return parts[0] if len(parts) == 1 else torch.cat(parts)


def weights_from_ports(ports: Ports, array: tuple[int, int], coefficients: Tensor) -> Tensor:
    """w = Σ_pq c_pq·v*(y_p, x_q), [beam, antenna], from c [beam, port]."""
    matrices = coefficients.unflatten(1, ports.size)
    return _in_chunks(lambda y, c, x: y.mT @ (c @ x), ports, array, matrices)


def project_onto_ports(ports: Ports, array: tuple[int, int], weights: Tensor) -> Tensor:
    """The coefficients [beam, port] of the nearest beams that the ports can make."""
    matrices = weights.unflatten(1, array)
    return _in_chunks(lambda y, w, x: y.conj() @ w @ x.mH, ports, array, matrices)


def ports_of(system: System, y: Tensor, x: Tensor) -> Ports:
    """The ports of beams towards these phase steps."""
    assert system.hardware.beam_ports is not None
    return Ports.around(y, x, system.array, system.hardware.beam_ports)


class PortPrecoder(SparsePrecoder):
    """A `SparsePrecoder` that holds its beams' coefficients on their ports.

    Its ``weights`` are worked out only when they are asked for. The beams must be sorted.

    Attributes:
        coefficients: complex, in √W, [beam, port].
        ports: where each beam's ports point.
        projected: whether the beams were made for the antennas, and then projected.
    """

    coefficients: Tensor
    projected: bool

    def __init__(
        self,
        satellite: Tensor,
        user: Tensor,
        coefficients: Tensor,
        size: tuple[int, int, int],
        ports: Ports,
        array: tuple[int, int],
        projected: bool = False,
    ) -> None:
        store(self, satellite=satellite, user=user, coefficients=coefficients, size=size)
        store(self, ports=ports, array=array, projected=projected)

    @staticmethod
    def of_arrays(
        port_coefficients: Any, port_centre: Any, beam_user: Any, num_users: int, array: Any
    ) -> "PortPrecoder":
        """From the arrays of these names in an output file of ``satprecode precode``."""
        coefficients = torch.as_tensor(port_coefficients).to(torch.complex128)
        centre = whole_numbers("port_centre", port_centre, -_MAX_CENTRE, _MAX_CENTRE)
        beams = tuple(np.shape(beam_user))
        if coefficients.ndim != 5 or coefficients.shape[:3] != beams or centre.shape != (*beams, 2):
            raise InputError(
                "port_coefficients must be [drop, satellite, beam, port, port], port_centre "
                "[drop, satellite, beam, 2] and beam_user [drop, satellite, beam]"
            )
        size = list(coefficients.shape[3:])
        values = torch.cat([coefficients.flatten(3), centre], 3).mT
        listed = SparsePrecoder.of(
            torch.cat([values, torch.ones_like(values[:, :, :1])], 2), beam_user, num_users
        )
        if is_known_anywhere(listed.weights[:, -1] != 1):
            raise InputError("beam_user names a user twice on one satellite")
        ports = Ports((size[0], size[1]), listed.weights[:, -3:-1].real.long())
        sides = check_array(np.ravel(array).tolist() if isinstance(array, np.ndarray) else array)
        if not (0 < size[0] <= sides[0] and 0 < size[1] <= sides[1]):
            raise InputError(f"port_coefficients has {size} ports, which the array {sides} has not")
        ends = listed.satellite, listed.user
        return PortPrecoder(*ends, listed.weights[:, :-3], listed.size, ports, sides)

    @staticmethod
    def projection(fleet: Fleet, precoder: SparsePrecoder) -> "PortPrecoder":
        """Any beams on their users' ports. A beam whose user it does not reach is dropped."""
        beams, links = links_of_beams(fleet, precoder)
        ports = ports_of(fleet, *fleet.phase_steps(links))
        coefficients = project_onto_ports(ports, fleet.array, precoder.weights[beams])
        ends = precoder.satellite[beams], precoder.user[beams]
        return PortPrecoder(*ends, coefficients, precoder.size, ports, fleet.array, projected=True)

    def __repr__(self) -> str:
        return f"PortPrecoder(beams={len(self.user)}, ports={self.ports.size}, size={self.size})"

    def is_made_for(self, fleet: Fleet) -> bool:
        beams, links = links_of_beams(fleet, self)
        own = ports_of(fleet, *fleet.phase_steps(links))
        same_size = own.size == self.ports.size and fleet.array == self.array
        same_size = same_size and len(beams) == len(self.user)
        return same_size and not is_known_anywhere(own.centre != self.ports.centre)

    @functools.cached_property
    def weights(self) -> Tensor:
        needed = 32 * len(self.user) * self.num_antennas
        require_memory(needed, f"the weights of {len(self.user):,} beams", "use their coefficients")
        return self.weights_of(slice(None))

    def weights_of(self, beams: slice) -> Tensor:
        return weights_from_ports(self.ports.select(beams), self.array, self.coefficients[beams])

    @property
    def coordinates(self) -> Tensor:
        return self.coefficients

    @property
    def num_antennas(self) -> int:
        return self.array[0] * self.array[1]

    def padded_arrays(self) -> dict[str, Tensor]:
        """The coefficients and the centres by [drop, satellite, beam], for `of_arrays`."""
        coefficients, centre = (
            self._padded(values, self._column, self.shape[-1]).mT
            for values in (self.coefficients, self.ports.centre)
        )
        return {
            "port_coefficients": coefficients.unflatten(-1, self.ports.size),
            "port_centre": centre,
        }

    def _joined(self, parts: list[Any], ends: Ends) -> SparsePrecoder:
        if not all(part.ports and part.ports.size == self.ports.size for part in parts):
            return super()._joined(parts, ends)
        satellite, user, size = ends
        coefficients = torch.cat([part.coefficients for part in parts])
        ports = Ports(self.ports.size, torch.cat([part.ports.centre for part in parts]))
        return PortPrecoder(satellite, user, coefficients, size, ports, self.array, self.projected)

    def _some(self, beams: Any, values: Tensor, ends: Ends) -> SparsePrecoder:
        satellite, user, size = ends
        ports = self.ports.select(beams)
        return PortPrecoder(satellite, user, values, size, ports, self.array, self.projected)

    def antenna_power(self) -> Tensor:
        beams = BeamList(self.start, self.array, self.ports)
        return port_antenna_power(beams, self.coefficients).unflatten(0, self.size[:2])

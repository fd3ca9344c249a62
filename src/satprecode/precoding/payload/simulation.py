"""The static errors themselves, element by element and attitude by attitude, and the modulation."""

import math

import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.derivatives import safe_sqrt
from satprecode.element import element_factor
from satprecode.hardware import Hardware
from satprecode.kernels.steering import element_phases
from satprecode.precoding.array import direction_cosines, link_phase
from satprecode.precoding.beams import Response, split_pattern
from satprecode.precoding.links import safe_divide
from satprecode.precoding.payload.model import Equipped
from satprecode.shapes import Weights, by_satellite


def draw_errors(csi: Equipped, count: int, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """Each element's complex gain [draw, satellite, antenna], and each satellite's turn [.., 3, 3].

    All errors take their random numbers whether they are zero or not, so that hardware of
    different quality is compared on the same draws.
    """
    hardware, shape = csi.hardware, (count, csi.num_satellites)
    turn = torch.randn(*shape, 3, generator=rng, device=rng.device).double() * math.radians(
        hardware.pointing_error_deg
    )
    gain, phase = torch.randn(
        2, *shape, csi.num_antennas, generator=rng, device=rng.device
    ).double()
    gains = torch.polar(
        (hardware.gain_error_np * gain).exp(), math.radians(hardware.phase_error_deg) * phase
    )
    generator = torch.linalg.cross(
        turn[..., None, :], torch.eye(3, device=rng.device).double()[None, None]
    )
    return gains.to(csi.device), torch.linalg.matrix_exp(generator).to(csi.device)


def true_channels(csi: CSI, gains: Tensor, turns: Tensor) -> Tensor:
    """What takes the place of the steering vectors, [draw, satellite, user, antenna].

    ``csi`` has one drop, or one for each draw.
    """
    y, x = direction_cosines(csi)
    z = by_satellite(csi.theta_y.sin() * csi.theta_x.sin())
    true_x, true_y, _ = (torch.stack([x, y, z], -1) @ turns).unbind(-1)
    planned, true = (
        torch.as_tensor(element_factor(csi.hardware.element, 0, *direction), device=csi.device)
        for direction in ((y, x), (true_y, true_x))
    )
    step = 2 * csi.hardware.spacing
    vertical, horizontal = (
        torch.complex(phase.cos(), -phase.sin())
        for phase in element_phases(step * true_y, step * true_x, csi.array)
    )
    vertical = vertical * safe_sqrt(safe_divide(true, planned) / csi.num_antennas)[..., None]
    steering = (vertical[..., :, None] * horizontal[..., None, :]).flatten(-2)
    return steering * gains[..., None, :]


def true_response(csi: CSI, channels: Tensor, weights: Weights) -> Response:
    """The response to antenna weights in each draw, with the draws in place of the drops."""
    own, leak = split_pattern(torch.einsum("dskn,dsnb->dskb", channels, weights))
    return Response(own * torch.exp(-1j * link_phase(csi)), leak, torch.zeros_like(leak))


def envelope(hardware: Hardware, rate: Tensor) -> Tensor:
    """min(the table's highest rate, log₂(1 + SINR/gap)), for the SINR 2^rate − 1."""
    if hardware.mcs is None:
        return rate
    sinr = torch.expm1(rate * math.log(2)) / hardware.gap
    return (torch.log1p(sinr) / math.log(2)).clamp_max(hardware.efficiencies[-1])


def modulated(hardware: Hardware, rate: Tensor) -> Tensor:
    """The table's highest rate at or below the `envelope`, and 0 below its lowest."""
    if hardware.mcs is None:
        return rate
    steps = rate.new_tensor([0, *hardware.efficiencies])
    reached = torch.bucketize(envelope(hardware, rate).contiguous(), steps[1:], right=True)
    return steps[reached] + 0 * rate  # A staircase has a gradient, though that is 0.

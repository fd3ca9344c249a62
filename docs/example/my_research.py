"""A network, a scenario and a scheme of one's own. docs/extending.md says how to run them."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from satprecode import CSI, Scenario
from satprecode.nn import DenseTransformer, Network


def matched_beams(csi: CSI, share: Tensor | float) -> Tensor:
    """Beams [drop, satellite, antenna, user] that point at the users, with these power shares."""
    y, x = csi.theta_y.cos(), csi.theta_y.sin() * csi.theta_x.cos()
    rows, columns = (torch.arange(size, device=csi.device) for size in csi.array)
    phase = torch.pi * (y[..., None, None] * rows[:, None] + x[..., None, None] * columns)
    amplitude = (csi.power_w[:, None] / csi.num_antennas).sqrt() * share**0.5 * csi.usable
    return (amplitude[..., None] * torch.exp(1j * phase.flatten(-2))).permute(0, 2, 3, 1)


def maximum_ratio(csi: CSI, backoff: float = 1.0) -> Tensor:
    """A scheme is a function from CSI to a precoder."""
    return matched_beams(csi, backoff / csi.num_users)


class PowerNet(Network, name="power_net"):
    """Learns only how each satellite shares out its power."""

    def __init__(self, width: int = 16) -> None:
        super().__init__(width=width)  # The checkpoint keeps these arguments.
        self.layers = nn.Sequential(
            nn.Linear(3, width), DenseTransformer(width, 2, axes=(1, 2)), nn.Linear(width, 1)
        )

    def forward(self, csi: CSI) -> Tensor:
        snr = csi.link_gain * csi.power_w[:, None] / csi.noise_w[..., None]
        inputs = torch.stack([snr.log1p(), csi.theta_x, csi.theta_y], -1).float()
        return matched_beams(csi, self.layers(inputs)[..., 0].double().softmax(1))


@dataclass(frozen=True)
class Indoors(Scenario):
    """Every second user is behind a wall."""

    wall_loss_db: float = 10.0

    def drops(self, indices: Sequence[int], split: str, seed: int) -> CSI:
        csi = super().drops(indices, split, seed)
        loss_db = self.wall_loss_db * (torch.arange(csi.num_users) % 2)
        return csi.replace(link_gain=csi.link_gain * 10 ** (-loss_db[:, None] / 10))

"""A tensor-equivariant neural network, after the earlier work of the paper's authors."""

from torch import Tensor, nn

from satprecode.nn.head import SATELLITES, USERS, HeadedNetwork
from satprecode.nn.transformer import PMA


class EquivariantLinear(nn.Module):
    """The most general linear layer that commutes with reordering the users and the satellites::

        y_ks = W_0 x_ks + W_1 mean_i x_is + W_2 mean_t x_kt + W_3 mean_it x_it + b.

    It maps [drop, user, satellite, ``inputs``] to [drop, user, satellite, ``outputs``].
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.own = nn.Linear(inputs, outputs)
        self.over_users = nn.Linear(inputs, outputs, bias=False)
        self.over_satellites = nn.Linear(inputs, outputs, bias=False)
        self.over_both = nn.Linear(inputs, outputs, bias=False)

    def forward(self, x: Tensor) -> Tensor:
        of_satellite = x.mean(USERS, keepdim=True)
        of_user = x.mean(SATELLITES, keepdim=True)
        of_drop = of_satellite.mean(SATELLITES, keepdim=True)
        shared = self.over_users(of_satellite) + self.over_both(of_drop)
        return self.own(x) + self.over_satellites(of_user) + shared


class TENN(HeadedNetwork, name="tenn"):
    """Predicts MS-JoCDWM's receivers with tensor-equivariant modules.

    It follows Wang, Hou, Yi, Wang and Jin (arXiv 2406.09022). Their multidimensional equivariant
    module is the `EquivariantLinear` layer E, and their invariant module pools by attention::

        x ← x + E_2(relu(E_1(LayerNorm(x)))),   M = LayerNorm(x),   Y = PMA(M) over the satellites.

    The residual connections are ours. Their high-order module is left out, as it makes outputs for
    pairs of users, which this closed form does not need.

    Args:
        depth: the number of blocks, of two equivariant layers each.
        width: the features of a link.
        heads: how many heads the pooling has.
        link_boost: a factor on Ã, as in the `DTN`.
        weight_power: an exponent on ū, as in the `DTN`.
        snr_offset_db: a shift of the SNR that the network reads, as in the `DTN`.
        beamwidths: whether it reads directions in beamwidths, as in the `DTN`.
    """

    def __init__(
        self,
        depth: int = 5,
        width: int = 56,
        heads: int = 2,
        link_boost: float = 1.0,
        weight_power: float = 1.0,
        snr_offset_db: float = 0.0,
        beamwidths: bool = False,
    ) -> None:
        sizes = {"depth": depth, "width": width, "heads": heads}
        super().__init__(link_boost, weight_power, snr_offset_db, beamwidths, **sizes)
        self._add_head(width)
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.LayerNorm(width),
                EquivariantLinear(width, 2 * width),
                nn.ReLU(),
                EquivariantLinear(2 * width, width),
            )
            for _ in range(depth)
        )
        self.norm = nn.LayerNorm(width)
        self.pool = PMA(width, heads, SATELLITES)

    def features(self, embedded: Tensor) -> tuple[Tensor, Tensor]:
        x = embedded
        for block in self.blocks:
            x = x + block(x)
        links = self.norm(x)
        return links, self.pool(links)

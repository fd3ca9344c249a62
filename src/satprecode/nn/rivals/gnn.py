"""An edge GNN on the bipartite graph of users and satellites."""

import torch
from torch import Tensor, nn

from satprecode.nn.head import SATELLITES, USERS, HeadedNetwork


def _mean_and_max(messages: Tensor, axis: int) -> Tensor:
    return torch.cat([messages.mean(axis, keepdim=True), messages.amax(axis, keepdim=True)], -1)


class EdgeLayer(nn.Module):
    """Each edge (k, s) is updated from the edges that share its satellite, or its user::

        m_s = pool_i φ(x_is),   m_k = pool_t ψ(x_kt),
        x_ks ← x_ks + W_2·silu(W_1 x_ks + V m_s + U m_k).

    The processors φ and ψ are one layer each, and pool joins the mean and the maximum. Every x on
    the right is layer-normalised. ``x`` is [drop, user, satellite, width], and keeps its shape.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.to_satellite = nn.Sequential(nn.Linear(width, width), nn.SiLU())  # φ
        self.to_user = nn.Sequential(nn.Linear(width, width), nn.SiLU())  # ψ
        self.from_edge = nn.Linear(width, 2 * width)  # W_1
        self.from_satellite = nn.Linear(2 * width, 2 * width, bias=False)  # V
        self.from_user = nn.Linear(2 * width, 2 * width, bias=False)  # U
        self.combine = nn.Sequential(nn.SiLU(), nn.Linear(2 * width, width))  # W_2

    def forward(self, x: Tensor) -> Tensor:
        edges = self.norm(x)
        satellites = self.from_satellite(_mean_and_max(self.to_satellite(edges), USERS))
        users = self.from_user(_mean_and_max(self.to_user(edges), SATELLITES))
        update: Tensor = self.combine(self.from_edge(edges) + satellites + users)
        return x + update


class EdgeGNN(HeadedNetwork, name="gnn"):
    """Predicts MS-JoCDWM's receivers by message passing between the edges of a bipartite graph.

    Users and satellites are the vertices, and the links are the edges. As in the Edge-GNNs of Peng,
    Guo and Yang (arXiv 2307.12480), the features live on the edges. Each `EdgeLayer` processes the
    neighbouring edges, pools them and combines the result. A user's features are pooled from its
    edges. Its cost is linear in the users, where the DTN's attention is quadratic.

    Args:
        depth: the number of layers.
        width: the features of a link.
        link_boost: a factor on Ã, as in the `DTN`.
        weight_power: an exponent on ū, as in the `DTN`.
        snr_offset_db: a shift of the SNR that the network reads, as in the `DTN`.
        beamwidths: whether it reads directions in beamwidths, as in the `DTN`.
    """

    def __init__(
        self,
        depth: int = 5,
        width: int = 48,
        link_boost: float = 1.0,
        weight_power: float = 1.0,
        snr_offset_db: float = 0.0,
        beamwidths: bool = False,
    ) -> None:
        sizes = {"depth": depth, "width": width}
        super().__init__(link_boost, weight_power, snr_offset_db, beamwidths, **sizes)
        self._add_head(width)
        self.body = nn.Sequential(*(EdgeLayer(width) for _ in range(depth)), nn.LayerNorm(width))
        self.read_user = nn.Sequential(nn.Linear(2 * width, width), nn.SiLU())

    def features(self, embedded: Tensor) -> tuple[Tensor, Tensor]:
        links = self.body(embedded)
        return links, self.read_user(_mean_and_max(links, SATELLITES).squeeze(SATELLITES))

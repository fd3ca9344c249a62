"""The paper's dense Transformer network, and Algorithm 2 around it."""

from torch import Tensor, nn

from satprecode.kernels.calls import fused_as
from satprecode.nn.head import SATELLITES, USERS, HeadedNetwork
from satprecode.nn.transformer import PMA, DenseTransformer
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI


class DTN(HeadedNetwork, name="dtn"):
    """Predicts MS-JoCDWM's receivers ā and ū, from which the closed form gives the precoder.

    This is the paper's dense Transformer network. From the `dtn_inputs` X [user, satellite, 8]::

        M = 2DDT^L(FC(X)),   Y = PMA(M) over the satellites,
        Ã = FC(M),   ã = √(S/5)·sigmoid(FC(Y)),   ū = sigmoid(FC(Y)),

    and ā_k = (ã_k, Ã_k1, …, Ã_kS). Each 2DDT is a `DenseTransformer` over users and satellites.

    Args:
        depth: L, the number of 2-D dense Transformers.
        width: D, the features of a link.
        heads: how many heads every attention has.
        link_boost: a factor on Ã.
        weight_power: an exponent on ū.
        snr_offset_db: a shift of the SNR that the network reads. These three apply only on the way
            to the closed form. Where the labels are hard to predict, regression hedges, and the
            rate prefers a firmer choice of satellites and users. 1, 1 and 0 turn them off.
        beamwidths: whether it reads directions in beamwidths, which tells it the array's size.
    """

    _stores_scales = True

    def __init__(
        self,
        depth: int = 3,
        width: int = 32,
        heads: int = 2,
        link_boost: float = 1.1,
        weight_power: float = 1.5,
        snr_offset_db: float = 0.0,
        beamwidths: bool = False,
    ) -> None:
        sizes = {"depth": depth, "width": width, "heads": heads}
        super().__init__(link_boost, weight_power, snr_offset_db, beamwidths, **sizes)
        layers = [DenseTransformer(width, heads, (USERS, SATELLITES)) for _ in range(depth)]
        for layer in layers:
            layer.start_attending_to_neighbours(USERS)
        self.body = nn.Sequential(*layers)
        self.pool = PMA(width, heads, SATELLITES)
        self._add_head(width)

    def features(self, embedded: Tensor) -> tuple[Tensor, Tensor]:
        links = self.body(embedded)
        return links, self.pool(links)

    @fused_as("dtn")
    def forward(self, csi: CSI) -> Beams:
        return super().forward(csi)

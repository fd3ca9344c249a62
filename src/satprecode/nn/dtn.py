"""The paper's dense Transformer network, and Algorithm 2 around it."""

import torch
from torch import Tensor, nn

from satprecode.checks import check_flag, check_number
from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.nn.features import Scale
from satprecode.nn.network import Network, check_size
from satprecode.nn.transformer import PMA, DenseTransformer
from satprecode.precoding.array import phase_steps
from satprecode.precoding.beams import Beams
from satprecode.precoding.closed_form import Receiver, closed_form
from satprecode.precoding.links import Links, safe_divide

_USERS, _SATELLITES = 1, 2
# The paper's system, on which the scales below are centred.
_UNIT_SATELLITES, _UNIT_SIDE = 5, 10

# The paper's eight inputs. The scales bring those of its system to about ±1, and are stored with
# the weights. The cut-offs keep a dead link or a rare value from swamping the rest.
_INPUTS = {
    "relative_snr_db": Scale(0, 2.5, -20, 20),
    "k_factor_db": Scale(20, 10, -10, 45),
    "direction_x": Scale(0, 0.15),
    "direction_y": Scale(0, 0.15),
    "mean_phase_factor": Scale(0.8, 0.12),
    "mean_snr_db": Scale(15, 10, -20, 50),
    "relative_weight_db": Scale(0, 3, -20, 20),
    "relative_power_db": Scale(0, 3, -20, 20),
}


def _decibel(name: str, ratio: Tensor) -> Tensor:
    scale = _INPUTS[name]
    return 10 * ratio.clamp(10 ** (scale.low / 10), 10 ** (scale.high / 10)).log10()


def link_inputs(csi: CSI, beamwidths: bool = False, snr_offset_db: float = 0.0) -> Tensor:
    """The paper's eight quantities, [drop, user, satellite, 8], in terms that suit any size.

    They are: γ/σ² over the drop's mean; κ; the two direction cosines; φ̄; the drop's mean SNR at
    power P_k; β over its mean; and P_s over its mean. Ratios are in dB.
    """
    usable = csi.usable
    served, active = usable.any(2, keepdim=True), usable.any(1, keepdim=True)
    snr = csi.snr * usable
    weight, power = csi.weight[..., None] * served, csi.power_w[:, None] * active

    def total(value: Tensor) -> Tensor:
        return value.sum((1, 2), keepdim=True, dtype=torch.float64)

    mean_snr = safe_divide(total(snr), total(usable))
    y, x = phase_steps(csi)
    if beamwidths:  # From the middle of the satellite's users, as large arrays see them far apart.
        mask = usable.mT
        y, x = (
            (u - safe_divide((u * mask).sum(2, True), mask.sum(2, True).double()))
            * side
            / _UNIT_SIDE
            for u, side in zip((y, x), csi.array, strict=True)
        )
    inputs = (
        _decibel("relative_snr_db", safe_divide(snr, mean_snr)),
        _decibel("k_factor_db", csi.k_factor),
        x.mT,
        y.mT,
        torch.exp(-csi.phase_var / 2),
        _decibel("mean_snr_db", mean_snr * safe_divide(total(power), total(served)))
        + snr_offset_db,
        _decibel("relative_weight_db", safe_divide(weight * total(served), total(weight))),
        _decibel("relative_power_db", safe_divide(power * total(active), total(power))),
    )
    return torch.stack(torch.broadcast_tensors(*inputs), -1)


class DTN(Network, name="dtn"):
    """Predicts MS-JoCDWM's receivers ā and ū, from which the closed form gives the precoder.

    Args:
        depth: L, the number of 2-D dense Transformers.
        width: D, the features of a link.
        heads: of every attention.
        link_boost: a factor on Ã,
        weight_power: an exponent on ū, and
        snr_offset_db: a shift of the SNR that the network reads, all applied only on the way to
            the closed form. Where the labels are hard to predict, regression hedges, and the rate
            prefers a firmer choice of satellites and users. 1, 1 and 0 turn them off.
        beamwidths: whether it reads directions in beamwidths, which tells it the array's size.
    """

    centre: Tensor
    spread: Tensor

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
        super().__init__(
            depth=depth,
            width=width,
            heads=heads,
            link_boost=link_boost,
            weight_power=weight_power,
            snr_offset_db=snr_offset_db,
            beamwidths=beamwidths,
        )
        check_size(depth, width, heads)
        self.link_boost = check_number("link_boost", link_boost, 0.1, 10)
        self.weight_power = check_number("weight_power", weight_power, 0.1, 4)
        self.snr_offset_db = check_number("snr_offset_db", snr_offset_db, -20, 20)
        self.beamwidths = check_flag("beamwidths", beamwidths)
        self.register_buffer("centre", torch.tensor([float(s.centre) for s in _INPUTS.values()]))
        self.register_buffer("spread", torch.tensor([float(s.spread) for s in _INPUTS.values()]))
        self.embed = nn.Linear(len(_INPUTS), width)
        self.body = nn.Sequential(
            *(DenseTransformer(width, heads, (_USERS, _SATELLITES)) for _ in range(depth))
        )
        for layer in self.body:
            assert isinstance(layer, DenseTransformer)
            layer.start_attending_to_neighbours(_USERS)
        self.pool = PMA(width, heads, _SATELLITES)
        self.link_head = nn.Linear(width, 2)  # Ã
        self.mean_head = nn.Linear(width, 2)  # ã
        self.weight_head = nn.Linear(width, 1)  # ū

    def receiver(self, csi: CSI) -> Receiver:
        """The network's own output: complex ā and real ū."""
        return self._predict(link_inputs(csi, self.beamwidths))

    def _predict(self, inputs: Tensor) -> Receiver:
        inputs = (inputs.to(self.centre.dtype) - self.centre) / self.spread
        links = self.body(self.embed(inputs))
        users = self.pool(links)
        # ã is a sum over the satellites, which attention, an average, cannot count.
        mean = (
            self.mean_head(users).sigmoid() * (inputs.shape[_SATELLITES] / _UNIT_SATELLITES) ** 0.5
        )
        parts = torch.cat([mean[:, :, None], self.link_head(links)], 2)
        return Receiver(torch.view_as_complex(parts), self.weight_head(users).sigmoid()[..., 0])

    def forward(self, csi: CSI) -> Beams:
        receiver = self._predict(link_inputs(csi, self.beamwidths, self.snr_offset_db))
        return self._beams(Links.of(csi), receiver)

    def _beams(self, links: Links, receiver: Receiver) -> Beams:
        """The closed form, at a receiver that is made firmer."""
        vector, weight = receiver
        if not (vector.isfinite().all() and weight.isfinite().all()):
            raise InputError("the network's output is not finite; its training has diverged")
        vector = torch.cat([vector[..., :1], self.link_boost * vector[..., 1:]], -1)
        receiver = Receiver(vector.to(torch.complex128), weight.double() ** self.weight_power)
        return closed_form(links, receiver, limited=True)

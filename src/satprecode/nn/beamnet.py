"""BeamNet: a dense Transformer that steers zero-forcing beams and their powers to a high rate."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from satprecode._utils.arithmetic import safe_divide, safe_sqrt
from satprecode._utils.checks import check_flag, check_number
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import Pairs, PerLink
from satprecode.criteria.sum_rate import SumRate
from satprecode.kernels.calls import fused_as
from satprecode.nn import beam_inputs as inputs
from satprecode.nn.features import Features
from satprecode.nn.network import Network, check_layer_sizes
from satprecode.nn.transformer import DenseTransformer
from satprecode.rates.receivers.antenna import RateModel, rate_model_of
from satprecode.solvers.cluster.antenna_prices import evenly_loaded_beams
from satprecode.solvers.cluster.crowding import CROWDED, choose_users, crowding
from satprecode.solvers.cluster.link_prices import (
    BeamGains,
    ClusterProblem,
    PricedLinks,
    beam_gains,
    price_links,
)
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.precoders import Precoder

_SATELLITES = 1
_USERS = 2
# The layers work in float32. These keep their numbers in its range where G is singular.
_MAX_LAYER_DUAL_POWER = 1e5
_MAX_SNR = 1e12
# Networks that are not wide have been trained with this much added to the diagonal of G.
_JITTER = 4e-6
# The logit of a link that carries nothing.
_CLOSED = -1e4
# A switched-off link's log share of the power, low enough not to leak and high enough to return.
_MIN_LOG_SHARE = -25
# The logit with which a user starts whom the search in a crowded drop has left out.
_UNCHOSEN = -4.0
# A wide network spends all of a satellite's power unless its shares sum to less than e^−slack.
_SLACK = 0.5
# The most by which a layer changes the logarithm of the dual power that the prices suggest.
_MAX_DUAL_OFFSET = 10
# The factor on a layer's offset of log p.
_OFFSET_GAIN = 2
# After the last layer, the powers take so many steps on the final beams.
_POWER_STEPS = 3
# Steps by the prices overshoot at a sharper corner, in bit/s/Hz, of an MCS table's cap.
_SOFT_CORNER = 1.0


class _Drops(NamedTuple):
    """What all layers know of a batch of drops.

    Attributes:
        gram: G, as the layers use it.
        alive: the links that carry something.
        served: each satellite's number of such links.
        overlap: G² between different users.
    """

    problem: ClusterProblem
    gram: Pairs
    alive: Tensor
    served: Tensor
    overlap: Pairs

    def priced(self, gains: BeamGains, log_share: PerLink) -> PricedLinks:
        return price_links(self.problem, gains, log_share.exp() * self.alive)


class _Variables(NamedTuple):
    """Each link's q and log p."""

    dual_power: PerLink
    log_share: PerLink


class _Layer(nn.Module):
    """Reads the state of the beams, and says how to change them."""

    def __init__(self, features: int, width: int, heads: int, outputs: int) -> None:
        super().__init__()
        self.read = nn.Linear(features, width)
        self.mix = DenseTransformer(
            width, heads, (_USERS, _SATELLITES), residual=True, coupled_axes=(_USERS,)
        )
        self.head = nn.Linear(width, outputs)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, hidden: Tensor, state: Tensor, overlap: Tensor) -> tuple[Tensor, Tensor]:
        hidden = self.mix(hidden + self.read(state), {_USERS: overlap})
        return hidden, self.head(hidden).to(state.dtype)


class BeamNet(Network, name="beamnet"):
    """From CSI to beams in one pass of fixed length: interference pricing, deep-unfolded.

    The best beams are the normalised columns of (diag(q_s) G_s + I)⁻¹. So a link needs two numbers:
    its user's dual power q, and its share p of the satellite's power. Each layer forms those beams
    and finds each link's benefit b and cost c, the users' prices π and the satellites' λ. A dense
    Transformer reads these, and puts out the corrections a, δ and δ′ of the step::

        log p += (1 + a)·log(b/(c + λ)) + 2δ,   q = e^δ′·π γ/λ at the new p.

    Args:
        depth: the layers. Each costs one K×K inverse a satellite, and so does the output.
        width: the features of a link.
        heads: how many heads every attention has.
        fairness: α of the utility: 0 is the weighted sum rate and 1 proportional fairness.
        wide: whether it suits domain-randomised training. It then reads the hardware and precodes
            for it, may leave power unused, and starts crowded drops from a searched choice of
            users. Otherwise it spends all power, and is blind to the hardware.
    """

    def __init__(
        self,
        depth: int = 2,
        width: int = 32,
        heads: int = 2,
        fairness: float = 0.0,
        wide: bool = False,
    ) -> None:
        super().__init__(depth=depth, width=width, heads=heads, fairness=fairness, wide=wide)
        check_layer_sizes(depth, width, heads)
        self.fairness = check_number("fairness", fairness, 0, 2)
        self.wide = check_flag("wide", wide)
        self.heads = heads
        # The antennas' limits change little about the best beams, and cost much to train through.
        self.trains_pooled = wide
        self.link_features = Features(inputs.WIDE_LINK if wide else inputs.LINK)
        self.state_features = Features(inputs.WIDE_STATE if wide else inputs.STATE)
        self.embed = nn.Linear(len(self.link_features), width)
        self.layers = nn.ModuleList(
            _Layer(len(self.state_features), width, heads, 5 if wide else 4) for _ in range(depth)
        )

    @fused_as("beamnet")
    def forward(self, csi: CSI) -> Precoder:
        links = Links.of(csi)
        rate_model = RateModel()
        if self.wide:
            links = links._replace(power=links.power * min(csi.hardware.headroom, 1))
            rate_model = rate_model_of(csi, pointing_as_floor=True)
        choice = self._choice(links, rate_model)
        coefficients, dual_power, power = self._unfold(links, rate_model, choice, csi.num_antennas)
        if self.wide and csi.hardware.antenna_headroom_db is not None:
            return evenly_loaded_beams(csi, dual_power.double(), power)
        return Beams(coefficients, None, csi)

    def _choice(self, links: Links, rate_model: RateModel) -> Tensor:
        """[drop, 1, user]: in a crowded drop, 1 for the users to start with and −1 for the rest."""
        choice = torch.zeros_like(links.weight)
        if (
            self.wide
            and not self.fairness
            and is_known_anywhere(crowded := crowding(links) > CROWDED)
        ):
            choice[crowded] = 2 * choose_users(links.select(crowded), rate_model).double() - 1
        return choice[:, None]

    @fused_as("beamnet_layers")
    def _unfold(
        self, links: Links, rate_model: RateModel, choice: Tensor, antennas: int
    ) -> tuple[Pairs, PerLink, PerLink]:
        """The beams' coefficients, with each link's dual power and its power in W."""
        drops = self._in_layer_units(links, rate_model)
        choice = choice.to(drops.overlap.dtype)
        variables = self._first_variables(drops, choice)
        values = inputs.link_values(drops.problem, drops.served, drops.overlap, choice, antennas)
        hidden = self.embed(self.link_features(values))
        for layer in self.layers:
            hidden, corrections, variables = self._improve(layer, drops, hidden, variables)
        exact = beam_gains(links.gram, variables.dual_power.double())
        log_share = self._settle_power(drops, exact, corrections, variables.log_share)
        share = self._log_shares(log_share.double() + _closed(drops.alive)).exp() * drops.alive
        power = share * links.power[..., None]
        return (
            exact.beams * safe_sqrt(power / exact.norm)[..., None, :],
            variables.dual_power,
            power,
        )

    def _in_layer_units(self, links: Links, rate_model: RateModel) -> _Drops:
        """The drops in the layers' precision, with weights that average 1."""
        dtype = self.link_features.table.dtype
        alive = links.snr > 0
        served = (links.weight > 0).sum(1, keepdim=True)
        weight = safe_divide(links.weight * served, links.weight.sum(1, keepdim=True))
        problem = ClusterProblem(
            (links.snr * links.power[..., None]).clamp_max(_MAX_SNR).to(dtype),
            links.coherence.to(dtype),
            weight[:, None].to(dtype),
            rate_model._replace(corner=_SOFT_CORNER),
            SumRate(self.fairness),
        )
        own = torch.eye(alive.shape[-1], dtype=torch.bool, device=alive.device)
        gram = links.gram if self.wide else links.gram + _JITTER * own.double()
        overlap = links.gram.to(dtype).square() * (alive[..., None, :] & ~own)
        return _Drops(problem, gram, alive, alive.sum(-1, keepdim=True).clamp_min(1), overlap)

    def _first_variables(self, drops: _Drops, choice: Tensor) -> _Variables:
        """Equal shares for the chosen users, and the dual powers of regularised zero-forcing."""
        snr = drops.problem.snr
        floor = drops.problem.rate_model.floor
        logit = (_UNCHOSEN * (choice < 0) + _closed(drops.alive)).to(snr.dtype)
        log_share = self._normalised(drops, logit.log_softmax(-1))
        return _Variables(snr * log_share.exp() / (1 + floor * snr.sum(1, keepdim=True)), log_share)

    def _improve(
        self, layer: nn.Module, drops: _Drops, hidden: Tensor, variables: _Variables
    ) -> tuple[Tensor, Tensor, _Variables]:
        """One layer: form the beams, price them, and correct the step that the prices suggest."""
        gains = beam_gains(drops.gram, variables.dual_power.clamp_max(_MAX_LAYER_DUAL_POWER))
        priced = drops.priced(gains, variables.log_share)
        values = inputs.state_values(
            drops.problem,
            gains,
            priced,
            variables.log_share.exp(),
            drops.served,
            variables.dual_power,
        )
        hidden, corrections = layer(hidden, self.state_features(values), drops.overlap)
        step, offset, dual_offset = corrections[..., :3].unbind(-1)
        log_ratio = values["log_benefit_over_cost"]
        log_share = self._normalised(
            drops, variables.log_share + (1 + step) * log_ratio + _OFFSET_GAIN * offset
        )
        dual_offset = dual_offset.clamp(-_MAX_DUAL_OFFSET, _MAX_DUAL_OFFSET)
        dual_power = drops.priced(gains, log_share).dual_power * dual_offset.exp()
        return hidden, corrections, _Variables(dual_power, log_share)

    def _settle_power(
        self, drops: _Drops, exact: BeamGains, corrections: Tensor, log_share: PerLink
    ) -> PerLink:
        """A few steps of the powers alone on the final beams, as the last layer directs."""
        gains = BeamGains(exact.beams, *(part.to(log_share.dtype) for part in exact[1:]))
        step, *offset = corrections[..., 3:].unbind(-1)
        for _ in range(_POWER_STEPS):
            log_ratio = inputs.power_gradient(drops.priced(gains, log_share)) + sum(offset)
            log_share = self._normalised(drops, log_share + (1 + step) * log_ratio)
        return log_share

    def _normalised(self, drops: _Drops, logit: Tensor) -> Tensor:
        return self._log_shares(logit + _closed(drops.alive)).clamp_min(_MIN_LOG_SHARE)

    def _log_shares(self, logit: Tensor) -> Tensor:
        """Shares that sum to 1, or in a wide network to less where the logits are low."""
        full = logit.log_softmax(-1)
        return torch.minimum(full, logit + _SLACK) if self.wide else full


def _closed(alive: Tensor) -> Tensor:
    return ~alive * _CLOSED

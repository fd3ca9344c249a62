"""BeamNet: a dense Transformer that steers zero-forcing beams and their powers to a high rate."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from satprecode.checks import check_flag, check_number
from satprecode.csi import CSI
from satprecode.derivatives import safe_sqrt
from satprecode.nn import beam_inputs as inputs
from satprecode.nn.features import Features
from satprecode.nn.network import Network, check_size
from satprecode.nn.transformer import DenseTransformer
from satprecode.precoding.beams import Beams, Precoder
from satprecode.precoding.crowding import CROWDED, choose_users, crowding
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.payload.model import objective_of
from satprecode.precoding.payload.taper import tapered_beams
from satprecode.precoding.pricing import BeamGains, Demand, Prices, beam_gains, prices
from satprecode.precoding.utility import Objective
from satprecode.shapes import Pairs, PerLink

_SATELLITES, _USERS = 1, 2
# The layers work in float32. These keep their numbers in its range where G is singular.
_MAX_LAYER_LOADING, _MAX_SNR = 1e5, 1e12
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
# The most by which a layer changes the logarithm of the loading that the prices suggest.
_MAX_LOG_SPARE = 10
_PUSH_GAIN = 2
_POWER_STEPS = 3
# Steps by the prices overshoot at a sharper corner, in bit/s/Hz, of a modulation table's cap.
_SOFT_CORNER = 1.0


class _Drop(NamedTuple):
    """What all layers know of a batch of drops.

    Attributes:
        gram: G, as the layers use it.
        alive: the links that carry something.
        served: each satellite's number of such links.
        overlap: G² between different users.
    """

    demand: Demand
    gram: Pairs
    alive: Tensor
    served: Tensor
    overlap: Pairs

    def priced(self, gains: BeamGains, log_share: PerLink) -> Prices:
        return prices(self.demand, gains, log_share.exp() * self.alive)


class _Plan(NamedTuple):
    """The two numbers of each link from which its beam follows."""

    loading: PerLink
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
        return hidden, self.head(hidden)


class BeamNet(Network, name="beamnet"):
    """From CSI to beams in one pass of fixed length, with no loop to convergence.

    The best beams are regularised zero-forcing ones, so a link needs two numbers: how much other
    beams should spare its user (the loading), and its share of the satellite's power. Each layer
    works out what the present beams deliver and at what prices, and a dense Transformer corrects
    the step that those prices suggest.

    Args:
        depth: the layers. Each costs one K×K inverse a satellite, and so does the output.
        width: the features of a link.
        heads: of every attention.
        fairness: α of the utility: 0 is the weighted sum rate and 1 proportional fairness.
        wide: whether it reads the hardware and precodes for it, may leave power unused, and starts
            crowded drops from a searched choice of users. Otherwise it spends all power, blindly.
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
        check_size(depth, width, heads)
        self.fairness = check_number("fairness", fairness, 0, 2)
        self.wide, self.heads = check_flag("wide", wide), heads
        # The antennas' limits change little about the best plan, and cost much to train through.
        self.trains_pooled = wide
        self.link_features = Features(inputs.WIDE_LINK if wide else inputs.LINK)
        self.state_features = Features(inputs.WIDE_STATE if wide else inputs.STATE)
        self.embed = nn.Linear(len(self.link_features), width)
        self.layers = nn.ModuleList(
            _Layer(len(self.state_features), width, heads, 5 if wide else 4) for _ in range(depth)
        )

    def forward(self, csi: CSI) -> Precoder:
        links, goal = Links.of(csi), Objective()
        if self.wide:
            links = links._replace(power=links.power * min(csi.hardware.headroom, 1))
            goal = objective_of(csi, pointing_as_floor=True)
        beams, loading, power = self._steer(
            links, goal, self._choice(links, goal), csi.num_antennas
        )
        if self.wide and csi.hardware.antenna_headroom_db is not None:
            return tapered_beams(csi, loading.double(), power)
        return beams

    def _choice(self, links: Links, goal: Objective) -> Tensor:
        """[drop, 1, user]: in a crowded drop, 1 for the users to start with and −1 for the rest."""
        choice = torch.zeros_like(links.weight)
        if self.wide and not self.fairness and (crowded := crowding(links) > CROWDED).any():
            choice[crowded] = 2 * choose_users(links.select(crowded), goal).double() - 1
        return choice[:, None]

    def _steer(
        self, links: Links, goal: Objective, choice: Tensor, antennas: int
    ) -> tuple[Beams, PerLink, PerLink]:
        """The beams, with each link's loading and its power in W."""
        drop = self._survey(links, goal)
        choice = choice.to(drop.overlap.dtype)
        plan = self._first_plan(drop, choice)
        values = inputs.link_values(drop.demand, drop.served, drop.overlap, choice, antennas)
        hidden = self.embed(self.link_features(values))
        for layer in self.layers:
            hidden, advice, plan = self._improve(layer, drop, hidden, plan)
        exact = beam_gains(links.gram, plan.loading.double())
        log_share = self._settle_power(drop, exact, advice, plan.log_share)
        share = self._log_shares(log_share.double() + _closed(drop.alive)).exp() * drop.alive
        power = share * links.power[..., None]
        return Beams(exact.beams * safe_sqrt(power / exact.norm)[..., None, :]), plan.loading, power

    def _survey(self, links: Links, goal: Objective) -> _Drop:
        """The drops in the layers' precision, with weights that average 1."""
        dtype, alive = self.link_features.table.dtype, links.snr > 0
        served = (links.weight > 0).sum(1, keepdim=True)
        weight = safe_divide(links.weight * served, links.weight.sum(1, keepdim=True))
        demand = Demand(
            (links.snr * links.power[..., None]).clamp_max(_MAX_SNR).to(dtype),
            links.coherence.to(dtype),
            weight[:, None].to(dtype),
            goal._replace(corner=_SOFT_CORNER),
            self.fairness,
        )
        own = torch.eye(alive.shape[-1], dtype=torch.bool, device=alive.device)
        gram = links.gram if self.wide else links.gram + _JITTER * own.double()
        overlap = links.gram.to(dtype).square() * (alive[..., None, :] & ~own)
        return _Drop(demand, gram, alive, alive.sum(-1, keepdim=True).clamp_min(1), overlap)

    def _first_plan(self, drop: _Drop, choice: Tensor) -> _Plan:
        """Equal shares for the chosen users, and the loading of regularised zero-forcing."""
        snr, floor = drop.demand.snr, drop.demand.goal.floor
        logit = (_UNCHOSEN * (choice < 0) + _closed(drop.alive)).to(snr.dtype)
        log_share = self._normalised(drop, logit.log_softmax(-1))
        return _Plan(snr * log_share.exp() / (1 + floor * snr.sum(1, keepdim=True)), log_share)

    def _improve(
        self, layer: nn.Module, drop: _Drop, hidden: Tensor, plan: _Plan
    ) -> tuple[Tensor, Tensor, _Plan]:
        """One layer: form the beams, price them, and correct the step that the prices suggest."""
        gains = beam_gains(drop.gram, plan.loading.clamp_max(_MAX_LAYER_LOADING))
        at = drop.priced(gains, plan.log_share)
        values = inputs.state_values(
            drop.demand, gains, at, plan.log_share.exp(), drop.served, plan.loading
        )
        hidden, advice = layer(hidden, self.state_features(values), drop.overlap)
        step, push, spare = advice[..., :3].unbind(-1)
        slope = values["log_benefit_over_cost"]
        log_share = self._normalised(drop, plan.log_share + (1 + step) * slope + _PUSH_GAIN * push)
        spare = spare.clamp(-_MAX_LOG_SPARE, _MAX_LOG_SPARE)
        return hidden, advice, _Plan(drop.priced(gains, log_share).loading * spare.exp(), log_share)

    def _settle_power(
        self, drop: _Drop, exact: BeamGains, advice: Tensor, log_share: PerLink
    ) -> PerLink:
        """A few steps of the powers alone on the final beams, as the last layer advises."""
        gains = BeamGains(exact.beams, *(part.to(log_share.dtype) for part in exact[1:]))
        step, *push = advice[..., 3:].unbind(-1)
        for _ in range(_POWER_STEPS):
            slope = inputs.power_gradient(drop.priced(gains, log_share)) + sum(push)
            log_share = self._normalised(drop, log_share + (1 + step) * slope)
        return log_share

    def _normalised(self, drop: _Drop, logit: Tensor) -> Tensor:
        return self._log_shares(logit + _closed(drop.alive)).clamp_min(_MIN_LOG_SHARE)

    def _log_shares(self, logit: Tensor) -> Tensor:
        """Shares that sum to 1, or in a wide network to less where the logits are low."""
        full = logit.log_softmax(-1)
        return torch.minimum(full, logit + _SLACK) if self.wide else full


def _closed(alive: Tensor) -> Tensor:
    return ~alive * _CLOSED

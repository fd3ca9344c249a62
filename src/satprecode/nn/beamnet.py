"""BeamNet: a dense Transformer that steers zero-forcing beams and their powers to a high rate."""

import torch
from torch import Tensor, nn

from satprecode.checks import check_flag, check_number
from satprecode.csi import CSI
from satprecode.kernels.beamnet import Sizes, compiled_layers
from satprecode.kernels.loops import Objective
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
        self.link_features = Features(inputs.WIDE_LINK if wide else inputs.LINK)
        self.state_features = Features(inputs.WIDE_STATE if wide else inputs.STATE)
        self.embed = nn.Linear(len(self.link_features), width)
        self.layers = nn.ModuleList(
            _Layer(len(self.state_features), width, heads, 5 if wide else 4) for _ in range(depth)
        )

    def _choice(self, links: Links, goal: Objective) -> Tensor:
        """[drop, 1, user]: in a crowded drop, 1 for the users to start with and −1 for the rest."""
        choice = torch.zeros_like(links.weight)
        if self.wide and not self.fairness and (crowded := crowding(links) > CROWDED).any():
            choice[crowded] = 2 * choose_users(links.select(crowded), goal).double() - 1
        return choice[:, None]

    def _demand(self, links: Links, goal: Objective) -> Demand:
        dtype, served = self.embed.weight.dtype, (links.weight > 0).sum(1, keepdim=True)
        return Demand(
            (links.snr * links.power[..., None]).clamp_max(_MAX_SNR).to(dtype),
            links.coherence.to(dtype),
            safe_divide(links.weight * served, links.weight.sum(1, keepdim=True))[:, None].to(
                dtype
            ),
            goal._replace(corner=_SOFT_CORNER),
            self.fairness,
        )

    def _log_shares(self, logit: Tensor) -> Tensor:
        if not self.wide:
            return logit.log_softmax(-1)
        full = logit.log_softmax(-1)
        return torch.minimum(full, logit + _SLACK)

    def _steer(
        self, links: Links, demand: Demand, choice: Tensor, antennas: int
    ) -> tuple[Pairs, PerLink, PerLink]:
        """Beams of unit power, their loading, and the logarithms of their shares of the power."""
        gram, alive, goal = links.gram, links.snr > 0, demand.goal
        if not self.wide:
            gram = gram + _JITTER * torch.eye(gram.shape[-1], dtype=gram.dtype, device=gram.device)
        if type(self) is BeamNet:  # A subclass may have changed any step.
            sizes = Sizes(
                antennas, len(self.layers), self.embed.out_features, self.heads, self.wide
            )
            tensors = [self.link_features.table, self.state_features.table, *self.parameters()]
            if steered := compiled_layers(
                sizes, tensors, (links.gram, gram), demand, alive, choice
            ):
                return steered

        dtype, count = demand.snr.dtype, alive.sum(-1, keepdim=True).clamp_min(1)
        overlap = gram.to(dtype, copy=True).square_().mul_(alive.to(dtype)[..., None, :])
        overlap.diagonal(dim1=-2, dim2=-1).zero_()
        closed = torch.where(alive, 0, _CLOSED)

        def normalised(logit: Tensor) -> Tensor:
            return self._log_shares(logit + closed).clamp_min(_MIN_LOG_SHARE)

        def priced(gains: BeamGains, log_share: Tensor) -> Prices:
            return prices(demand, gains, log_share.exp() * alive)

        log_share = normalised((_UNCHOSEN * (choice < 0) + closed).to(dtype).log_softmax(-1))
        loading = demand.snr * log_share.exp() / (1 + goal.floor * demand.snr.sum(1, keepdim=True))
        values = inputs.link_values(demand, count, overlap, choice, antennas)
        hidden = self.embed(self.link_features(values))
        for layer in self.layers:
            gains = beam_gains(gram, loading.clamp_max(_MAX_LAYER_LOADING))
            at = priced(gains, log_share)
            values = inputs.state_values(demand, gains, at, log_share.exp(), count, loading)
            hidden, output = layer(hidden, self.state_features(values), overlap)
            step, push, spare, last_step, *last_push = output.unbind(-1)
            slope = values["log_benefit_over_cost"]
            log_share = normalised(log_share + (1 + step) * slope + _PUSH_GAIN * push)
            spare = spare.clamp(-_MAX_LOG_SPARE, _MAX_LOG_SPARE)
            loading = priced(gains, log_share).loading * spare.exp()

        exact = beam_gains(links.gram, loading.double())
        gains = BeamGains(exact.beams, *(part.to(dtype) for part in exact[1:]))
        for _ in range(_POWER_STEPS):
            slope = inputs.power_gradient(priced(gains, log_share)) + sum(last_push)
            log_share = normalised(log_share + (1 + last_step) * slope)
        return exact.beams * exact.norm.rsqrt()[..., None, :], loading, log_share

    def forward(self, csi: CSI) -> Precoder:
        links, goal = Links.of(csi), Objective()
        if self.wide:
            links = links._replace(power=links.power * min(csi.hardware.headroom, 1))
            goal = objective_of(csi, pointing_as_floor=True)
        demand, alive = self._demand(links, goal), links.snr > 0
        choice = self._choice(links, goal).to(demand.snr.dtype)
        beams, loading, log_share = self._steer(links, demand, choice, csi.num_antennas)
        logit = (log_share + torch.where(alive, 0, _CLOSED)).double()
        root_share = (self._log_shares(logit) / 2).exp() * alive
        amplitude = root_share * links.power.sqrt()[..., None]
        # Training sees the K×K form alone, since the taper changes little about the best choice.
        if self.wide and csi.hardware.antenna_headroom_db is not None and not self.training:
            return tapered_beams(csi, loading.double(), amplitude.square())
        return Beams(beams * amplitude[..., None, :])

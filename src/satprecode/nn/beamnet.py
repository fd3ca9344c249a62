"""BeamNet: a dense Transformer that steers zero-forcing beams and their powers to a high rate."""

import torch
from torch import Tensor, nn

from satprecode.csi import CSI
from satprecode.errors import check_number
from satprecode.nn.network import Network, check_size
from satprecode.nn.transformer import DenseTransformer
from satprecode.precoding.beams import Beams
from satprecode.precoding.links import Links, safe_divide
from satprecode.precoding.pricing import BeamGains, Prices, beam_gains, prices

_SATELLITES, _USERS = 1, 2
_SMALL = 1e-12
# The layers work in float32. This much on the diagonal keeps a singular G positive there.
_JITTER = 4e-6
_MAX_LAYER_LOADING = 1e5
# A switched-off link's log share of the power, low enough not to leak and high enough to return.
_MIN_LOG_SHARE = -25
_POWER_STEPS = 3


def _log(value: Tensor) -> Tensor:
    return (value + _SMALL).log()


def _gradient(at: Prices) -> Tensor:
    """log(benefit / cost) of each link's power: positive where it deserves more."""
    return _log(at.benefit / (at.cost + at.multiplier)).clamp(-4, 4)


def _features(inputs: tuple[Tensor, ...]) -> Tensor:
    """Stacked along a last axis, but stored one after another, which is far quicker."""
    return torch.stack(torch.broadcast_tensors(*inputs)).movedim(0, -1)


def _link_inputs(links: Links, snr: Tensor, weight: Tensor, overlap: Tensor) -> Tensor:
    """What does not change from layer to layer, [drop, satellite, user, 7]."""
    coherence = links.coherence.to(snr.dtype)
    inputs = (
        _log(snr).clamp(-6, 12) / 3,
        (snr > 0).to(snr.dtype),
        4 * coherence - 2.5,
        (1.003 - coherence).log() / 2 + 1,
        _log(weight).clamp_min(-6),
        torch.log1p(overlap.sum(-1)) * 2 - 1,
        overlap.amax(-1) * 3 - 1,
    )
    return _features(inputs)


def _state_inputs(gains: BeamGains, at: Prices, share: Tensor, loading: Tensor) -> Tensor:
    """How the present beams and powers fare, [drop, satellite, user, 11]."""
    inputs = (
        _gradient(at),
        _log(share).clamp_min(-8) / 2,
        share.clamp_min(_SMALL).sqrt() - 1,
        gains.own * 3 - 2,
        _log(gains.own).clamp_min(-8) / 2,
        3 * at.cost / (at.cost + at.multiplier) - 1,
        _log(at.loading / (loading + _SMALL)).clamp(-4, 4),
        3 * at.wanted / (at.wanted.sum(1, keepdim=True) + _SMALL) - 1,
        torch.log1p(at.leak),
        torch.log1p(at.signal / at.disturbance) / 2 - 1,
        at.disturbance.log(),
    )
    return _features(inputs)


class _Layer(nn.Module):
    """Reads the state of the beams, and says how to change them."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.read = nn.Linear(11, width)
        self.mix = DenseTransformer(
            width, heads, (_USERS, _SATELLITES), residual=True, coupled_axes=(_USERS,)
        )
        self.head = nn.Linear(width, 4)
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
    the step that those prices suggest. Every satellite spends exactly its power.

    Args:
        depth: the layers. Each costs one K×K inverse a satellite, and so does the output.
        width: the features of a link.
        heads: of every attention.
        fairness: α of the utility: 0 is the weighted sum rate and 1 proportional fairness.
    """

    def __init__(
        self, depth: int = 2, width: int = 32, heads: int = 2, fairness: float = 0.0
    ) -> None:
        super().__init__(depth=depth, width=width, heads=heads, fairness=fairness)
        check_size(depth, width, heads)
        self.fairness = check_number("fairness", fairness, 0, 2)
        self.embed = nn.Linear(7, width)
        self.layers = nn.ModuleList(_Layer(width, heads) for _ in range(depth))

    def forward(self, csi: CSI) -> Beams:
        links, dtype = Links.of(csi), self.embed.weight.dtype
        snr = (links.snr * links.power[..., None]).clamp_max(1e12).to(dtype)
        alive = links.snr > 0
        count = alive.sum(-1, keepdim=True).clamp_min(1)
        served = (links.weight > 0).sum(1, keepdim=True)
        weight = safe_divide(links.weight * served, links.weight.sum(1, keepdim=True))
        weight, coherence = weight[:, None].to(dtype), links.coherence.to(dtype)
        gram = links.gram.clone()
        gram.diagonal(dim1=-2, dim2=-1).add_(_JITTER)
        overlap = gram.to(dtype).square().mul_(alive.to(dtype)[..., None, :])
        overlap.diagonal(dim1=-2, dim2=-1).zero_()
        closed = torch.where(alive, 0, -1e4)

        def normalised(logit: Tensor) -> Tensor:
            return (logit + closed).log_softmax(-1).clamp_min(_MIN_LOG_SHARE)

        def priced(gains: BeamGains, log_share: Tensor) -> Prices:
            return prices(gains, log_share.exp() * alive, snr, coherence, weight, self.fairness)

        log_share = normalised(torch.zeros_like(snr))
        loading = snr / count
        hidden = self.embed(_link_inputs(links, loading, weight, overlap))
        for layer in self.layers:
            gains = beam_gains(gram, loading.clamp_max(_MAX_LAYER_LOADING))
            state = _state_inputs(gains, priced(gains, log_share), log_share.exp() * count, loading)
            hidden, output = layer(hidden, state, overlap)
            step, push, spare, last_step = output.unbind(-1)
            log_share = normalised(log_share + (1 + step) * state[..., 0] + 2 * push)
            loading = priced(gains, log_share).loading * spare.clamp(-10, 10).exp()

        exact = beam_gains(links.gram, loading.double())
        gains = BeamGains(exact.beams, *(part.to(dtype) for part in exact[1:]))
        for _ in range(_POWER_STEPS):
            slope = _gradient(priced(gains, log_share))
            log_share = normalised(log_share + (1 + last_step) * slope)
        root_share = ((log_share + closed).double().log_softmax(-1) / 2).exp() * alive
        amplitude = root_share * links.power.sqrt()[..., None] * exact.norm.rsqrt()
        return Beams(exact.beams * amplitude[..., None, :])

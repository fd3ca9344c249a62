"""What a cluster's users receive, with every link in one array [drop, satellite, user]."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.arithmetic import power_of, safe_sqrt
from satprecode._utils.shapes import Weights, by_satellite
from satprecode.kernels.steering import conjugate_steering, element_phases
from satprecode.rates.draws import Errors, fading
from satprecode.rates.signal_model import (
    MeanPowers,
    Response,
    coefficient_response,
    receive,
    split_pattern,
)
from satprecode.system.array import antenna_pattern, gram_matrix_of, link_phase, phase_steps
from satprecode.system.csi import CSI
from satprecode.system.element import element_change
from satprecode.system.links import coherence
from satprecode.system.precoders import Precoder, as_weights, beams_for
from satprecode.system.sparse_precoder import SparsePrecoder

_DRAWS_AT_ONCE = 1024
_CHANNEL_BYTES_AT_ONCE = 2**23


def response(csi: CSI, precoder: Precoder) -> Response:
    """What the users' directions get from any precoder, without errors."""
    if beams := beams_for(csi, precoder):
        own, leak, power = coefficient_response(gram_matrix_of(csi), beams.coefficients)
        if beams.phase is not None:
            own = own * torch.exp(1j * beams.phase)
        return Response(own, leak, power)
    weights = as_weights(csi, precoder)
    return Response(*split_pattern(antenna_pattern(csi, weights)), power_of(weights).sum(-2))


def sparse_response(csi: CSI, precoder: SparsePrecoder) -> Response:
    """The same, at the cost of only the beams that are sent."""
    y, x = phase_steps(csi)
    sent = conjugate_steering(-y, -x, csi.array) @ precoder.precoder
    user = precoder.beam_user.clamp_min(0)[:, :, None].expand_as(sent)  # The padding adds zeros.
    own, leak = split_pattern(
        sent.new_zeros(*sent.shape[:3], csi.num_users).scatter_add(3, user, sent)
    )
    return Response(own * torch.exp(-1j * link_phase(csi)), leak, torch.zeros_like(leak))


def mean_powers(csi: CSI, sent: Response) -> MeanPowers:
    """The mean powers that the users of ``csi`` receive."""
    return receive(by_satellite(csi.snr), coherence(csi), sent.own, sent.leak)


def true_channels(csi: CSI, errors: Errors) -> Tensor:
    """What replaces the steering vectors in each draw, [draw, satellite, user, antenna]."""
    planned = csi.link_vectors()
    true = planned if errors.direction is None else errors.direction
    if errors.rotation is not None:
        true = true @ errors.rotation
    x, y, _ = true.unbind(-1)
    step = 2 * csi.hardware.spacing
    vertical, horizontal = (
        torch.complex(phase.cos(), -phase.sin())
        for phase in element_phases(step * y, step * x, csi.array)
    )
    gain = element_change(csi.hardware.element, (planned[..., 1], planned[..., 0]), (y, x))
    if errors.link_gain is not None:
        gain = gain * errors.link_gain
    vertical = vertical * safe_sqrt(gain / csi.num_antennas)[..., None]
    steering = (vertical[..., :, None] * horizontal[..., None, :]).flatten(-2)
    return steering if errors.gain is None else steering * errors.gain[..., None, :]


def true_response(csi: CSI, channels: Tensor, weights: Weights) -> Response:
    """The response to antenna weights in each draw, with the draws in place of the drops."""
    own, leak = split_pattern(torch.einsum("dskn,dsnb->dskb", channels, weights))
    return Response(own * torch.exp(-1j * link_phase(csi)), leak, torch.zeros_like(leak))


def _fading(csi: CSI, normal: Tensor) -> tuple[Tensor, Tensor]:
    return fading(by_satellite(csi.k_factor), by_satellite(csi.phase_var), normal)


def faded_rates(csi: CSI, responses: Sequence[Response], normal: Tensor) -> Tensor:
    """R_E [precoder, drop, user]: the mean of log₂(1 + SINR) over draws of the fading g.

    In each draw, SINR = |Σ_s g_s √γ_s a_s|² / (Σ_s |g_s|² γ_s ℓ_s + σ²). ``normal`` is standard
    normal, [3, draw, drop, satellite, user], and sets the precision of the sums.
    """

    def rounded(value: Tensor) -> Tensor:
        return value.to(normal.dtype).contiguous()

    snr = by_satellite(csi.snr)
    real, imag = _fading(csi, normal)
    fading_power = real.square() + imag.square()
    rates = []
    for sent in responses:
        own = safe_sqrt(snr) * sent.own
        own_real = rounded(own.real)
        in_phase = (real * own_real).sum(2)
        quadrature = (imag * own_real).sum(2)
        if own.is_complex():
            own_imag = rounded(own.imag)
            in_phase = in_phase - (imag * own_imag).sum(2)
            quadrature = quadrature + (real * own_imag).sum(2)
        signal = in_phase.double().square() + quadrature.double().square()
        interference_plus_noise = (fading_power * rounded(snr * sent.leak)).sum(2) + 1
        rates.append(torch.log1p(signal / interference_plus_noise).mean(0) / math.log(2))
    return torch.stack(rates)


def _faded_rates_by_error_draw(csi: CSI, responses: Sequence[Response], normal: Tensor) -> Tensor:
    """`faded_rates` of one drop whose responses hold many draws of the errors.

    The sums over the satellites are then matrix products, one for each user. Returns
    [precoder, error draw, user].
    """
    snr = by_satellite(csi.snr)
    real, imag = (part[:, 0].permute(2, 0, 1) for part in _fading(csi, normal))
    both_parts = torch.cat([real, imag], -1)  # [user, fading draw, 2 × satellite]
    fading_power = real.square() + imag.square()
    rates = []
    for sent in responses:
        own = (safe_sqrt(snr) * sent.own).permute(2, 1, 0)  # [user, satellite, error draw]
        leak = (snr * sent.leak).permute(2, 1, 0)
        # Over the mean interference plus noise, all powers stay within the range of float32.
        unit = leak.sum(1, keepdim=True) + 1
        own = (own * unit.rsqrt()).to(normal.dtype.to_complex())
        in_phase = both_parts @ torch.cat([own.real, -own.imag], 1)
        quadrature = both_parts @ torch.cat([own.imag, own.real], 1)
        signal = torch.addcmul(in_phase.square(), quadrature, quadrature)
        unwanted = torch.baddbmm((1 / unit).to(real), fading_power, (leak / unit).to(real))
        rates.append((signal / unwanted).clamp_max(1e38).log1p().mean(1).T.double() / math.log(2))
    return torch.stack(rates)


class DenseReception:
    """What one drop's users receive from several precoders, in draw after draw of the errors.

    Args:
        precoders: antenna weights, or where there are no errors their responses.
        dtype: the precision in which the fading is summed.
    """

    def __init__(self, csi: CSI, precoders: Sequence[Any], dtype: torch.dtype) -> None:
        self._csi = csi
        self._precoders = precoders
        self._dtype = dtype
        self._responses: list[Sequence[Response]] = []  # [batch of draws][precoder]

    def receive(self, batches: Iterable[Errors]) -> Iterator[list[MeanPowers]]:
        """Apply the draws. Yields each precoder's mean powers [draw, user], a few at a time."""
        csi = self._csi
        at_once = max(1, _CHANNEL_BYTES_AT_ONCE // (16 * math.prod(csi.precoder_shape)))
        for some in (some for errors in batches for some in errors.split(at_once)):
            responses = self._precoders
            if csi.has_errors:
                channels = true_channels(csi, some)
                responses = [true_response(csi, channels, weights) for weights in self._precoders]
            self._responses.append(responses)
            yield [mean_powers(csi, sent) for sent in responses]

    def faded_rates(self, draws: int, seed: int) -> Tensor:
        """R_E in each draw of the errors so far, [precoder, error draw, user]."""
        csi = self._csi
        links = (csi.num_satellites, csi.num_users)
        limits.require_memory(
            50 * min(draws, _DRAWS_AT_ONCE) * math.prod(links), "the fading draws"
        )
        responses = [
            Response(*map(torch.cat, zip(*batches, strict=True)))
            for batches in zip(*self._responses, strict=True)
        ]
        rate = _faded_rates_by_error_draw if csi.has_errors else faded_rates
        rng = torch.Generator().manual_seed(seed)
        shares = []
        for done in range(0, draws, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, draws - done)
            normal = torch.randn(
                3, count, 1, *links, generator=rng, dtype=torch.float32, device=rng.device
            )
            shares.append(
                rate(csi, responses, normal.to(csi.device, self._dtype)) * (count / draws)
            )
        return torch.stack(shares).sum(0)

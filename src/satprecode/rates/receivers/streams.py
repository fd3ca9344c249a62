"""``mmse`` and ``sic``: a stream from each serving satellite.

With the link's channel h_l, the power p_j of stream j, and the other users' power ℓ_l,

    SINR_j = p_j h_jᴴ C_j⁻¹ h_j,   C_j = I + Σ_l ℓ_l h_l h_lᴴ + Σ_i p_i h_i h_iᴴ.

The last sum is over the streams that disturb j: for ``mmse`` all others, and for ``sic`` those that
are decoded after it. Channels are [..., antenna, slot] and powers [..., slot], with the streams in
the first slots.
"""

import torch
from torch import Tensor

# Noise that lies further below the interference than this would be lost in rounding.
_RESOLUTION = 1e-14


def covariance_factor(channel: Tensor, power: Tensor, noise: Tensor) -> Tensor:
    """The Cholesky factor of noise·I + Σ_l p_l h_l h_lᴴ, for ``noise`` [..., 1]."""
    covariance = (channel * power[..., None, :]) @ channel.mH
    diagonal = covariance.diagonal(dim1=-2, dim2=-1)
    diagonal += torch.maximum(noise, _RESOLUTION * diagonal.detach().real.sum(-1, keepdim=True))
    factor: Tensor = torch.linalg.cholesky_ex(covariance).L
    return factor


def whitened_gram(channel: Tensor, leak: Tensor, streams: int, slots: int | None = None) -> Tensor:
    """h_jᴴ (I + Σ ℓ h hᴴ)⁻¹ h_l, [..., stream, slot], for all slots or so many."""
    factor = covariance_factor(channel, leak, leak.new_ones(1))
    whitened: Tensor = torch.linalg.solve_triangular(factor, channel[..., :slots], upper=False)
    return whitened[..., :streams].mH @ whitened


def filter_outputs(receiver: str, gram: Tensor, own: Tensor) -> Tensor:
    """h_jᴴ C_j⁻¹ h_l, [..., stream, slot], from the `whitened_gram`."""
    streams = own.shape[-1]
    if receiver == "mmse":
        identity = torch.eye(streams, dtype=gram.dtype, device=gram.device)
        matrix = identity + gram[..., :streams] * own[..., None, :]
        sides = torch.cat([identity.expand_as(matrix), gram], -1)
        solved: Tensor = torch.linalg.solve_ex(matrix, sides).result
        # The inverse's diagonal holds the streams' mean square errors, 1/(1 + SINR).
        error = solved.diagonal(dim1=-2, dim2=-1).real.clamp_min(1e-100)
        return solved[..., streams:] / error[..., None]
    rows = []
    for last in reversed(range(streams)):  # It joins the others' C, by Sherman and Morrison.
        row = gram[..., last:, :]
        power = own[..., last, None, None]
        step = power / (1 + power * row[..., last, None].real.clamp_min(0))
        gram = gram[..., :last, :] - (gram[..., :last, last, None] * step) * row
        rows.append(row)
    return torch.cat(rows[::-1], -2)


def stream_gains(outputs: Tensor) -> Tensor:
    """SINR_j/p_j, [..., stream], from the `filter_outputs`."""
    return outputs.diagonal(dim1=-2, dim2=-1).real.clamp_min(0)

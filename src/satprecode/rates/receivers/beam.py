"""``beam``: one stream from all satellites, behind a fixed combiner r of unit norm.

Behind r, a link is one to a single antenna. Its direct path is multiplied by rᴴd, for the array's
response d, and its scattering keeps its power. The best r is the top generalised eigenvector of the
signal's mean covariance over that of interference plus noise.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of, safe_divide
from satprecode.rates.receivers.streams import covariance_factor

_STEPS = 6
_TINY = 1e-24


def _unit(vector: Tensor) -> Tensor:
    return vector * (power_of(vector).sum(-2, keepdim=True) + 1e-200).rsqrt()


class BeamLinks(NamedTuple):
    """The statistics of each user's links, of which the serving ones come first.

    Attributes:
        response: d, real, [user, antenna, slot].
        direct: κ/(κ + 1), [user, slot].
        coherence: f, the share of a link's power that adds in phase, [user, serving slot].
    """

    response: Tensor
    direct: Tensor
    coherence: Tensor

    def direct_gain(self, combiner: Tensor) -> Tensor:
        """rᴴd, [user, slot], for r [user, antenna]."""
        return torch.view_as_complex(self.response.mT @ torch.view_as_real(combiner)).conj()

    def _terms(self, own: Tensor, leak: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The interference's Cholesky factor, and the two parts of the signal that have no mean.

        Those are the direct power of each link that is out of phase, and all scattered power.
        """
        direct = self.direct[:, : own.shape[1]]
        noise = 1 + (leak * (1 - self.direct)).sum(1, keepdim=True)
        factor = covariance_factor(self.response, leak * self.direct, noise)
        scattered = (own * (1 - direct)).sum(1)[:, None, None]
        return factor, (own * (direct - self.coherence)).clamp_min(0), scattered

    def best_combiner(self, amplitude: Tensor, leak: Tensor) -> Tensor:
        """r [user, antenna], for the complex amplitudes of the users' own beams."""
        factor, out_of_phase, scattered = self._terms(power_of(amplitude), leak)
        identity = torch.eye(factor.shape[1], dtype=factor.dtype, device=factor.device)
        whiten = torch.linalg.solve_triangular(factor, identity, upper=False)
        serving = whiten @ self.response[..., : amplitude.shape[1]]
        mean = (serving * (self.coherence.sqrt() * amplitude)[:, None]).sum(2, keepdim=True)
        spread = (serving * out_of_phase[:, None]) @ serving.mT + scattered * whiten @ whiten.mT
        signal = mean * mean.mH + spread
        values, vectors = torch.linalg.eigh(signal.detach())
        # This adds nothing but the top vector's derivative. That of `eigh` is NaN, since the
        # lower eigenvalues are often equal.
        change = vectors.mH @ ((signal - signal.detach()) @ vectors[..., -1:])
        top = vectors[..., -1:] + vectors @ safe_divide(
            change, (values[:, -1:] - values)[..., None]
        )
        return _unit(whiten.mT.to(top.dtype) @ top)[..., 0]

    def matched_combiner(self, own: Tensor, leak: Tensor) -> Tensor:
        """r [user, antenna], for beams of these powers whose phases are free.

        Each step matches the phases to r, and then is one of the power method, so none can lose.
        The first phases are complex, because among real ones every choice of signs is a trap.
        """
        factor, out_of_phase, scattered = self._terms(own, leak)
        inverse = torch.cholesky_inverse(factor)
        serving = self.response[..., : own.shape[1]]
        coherent = (own * self.coherence + _TINY).sqrt()[..., None]
        angle = torch.arange(own.shape[1], dtype=own.dtype, device=own.device)
        pull = (own + _TINY).sqrt()[..., None] * torch.stack([angle.cos(), angle.sin()], 1)
        combiner = inverse @ (serving @ pull)  # The last axis holds its real and imaginary part.
        for _ in range(_STEPS):
            combiner = _unit(combiner.flatten(1)[..., None]).view_as(combiner)
            gain = serving.mT @ combiner
            size = (gain.square().sum(2, keepdim=True) + _TINY).sqrt()
            mean = (coherent * size).sum(1, keepdim=True)
            pull = gain * (mean * coherent / size + out_of_phase[..., None])
            combiner = inverse @ (serving @ pull + scattered * combiner)
        return _unit(torch.view_as_complex(combiner)[..., None])[..., 0]

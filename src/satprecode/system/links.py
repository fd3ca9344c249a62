"""CSI in the units of the K×K form, in which the cluster schemes work."""

from typing import NamedTuple

import torch
from torch import Tensor

from satprecode._utils.shapes import Pairs, PerLink, PerSatellite, PerUser, by_satellite
from satprecode.kernels.calls import fused_as
from satprecode.system.array import gram_matrix_of
from satprecode.system.csi import CSI

# With no coherent part at all (κ = 0) the mean channel has no direction. This much gives it one,
# so that every scheme takes its limit κ → 0, and changes no rate.
_MIN_COHERENCE = 1e-24
# From here on κ/(κ + 1) rounds to 1.
_PURE_K_FACTOR = 1e18


def direct_share(k_factor: Tensor) -> Tensor:
    """κ/(κ + 1), with a finite gradient from κ = 0 to ∞."""
    k_factor = k_factor.clamp_max(_PURE_K_FACTOR)
    return k_factor / (1 + k_factor)


def coherent_share(k_factor: Tensor, phase_var: Tensor) -> Tensor:
    """|ρ|²/γ = e^{−ς²}·κ/(κ + 1)."""
    return (torch.exp(-phase_var) * direct_share(k_factor)).clamp_min(_MIN_COHERENCE)


def coherence(csi: CSI) -> PerLink:
    """The `coherent_share` of every link."""
    return by_satellite(coherent_share(csi.k_factor, csi.phase_var))


class Links(NamedTuple):
    """A batch of drops with every user's noise scaled to 1.

    Attributes:
        gram: G_s[k, i] = v_kᵀ v_i*, [drop, satellite, user, user]. With the phases taken at the
            array's centre it is real.
        snr: γ/σ² per watt, [drop, satellite, user]; 0 unless the link is usable.
        coherence: |ρ|²/γ, the share of each link's power that lies in its mean channel.
        weight: β, [drop, user]; 0 for a user with no usable link.
        power: P_s in W, [drop, satellite]; 0 for a satellite with no usable link.
    """

    gram: Pairs
    snr: PerLink
    coherence: PerLink
    weight: PerUser
    power: PerSatellite

    @classmethod
    @fused_as("links_of")
    def of(cls, csi: CSI) -> "Links":
        usable = csi.usable
        snr = csi.snr * usable
        return cls(
            gram_matrix_of(csi),
            by_satellite(snr),
            coherence(csi),
            csi.weight * usable.any(2),
            csi.power_w * usable.any(1),
        )

    @property
    def user_power(self) -> Tensor:
        """P_k, [drop, 1]: all the power, shared equally by the users that can be served."""
        return self.power.sum(1, keepdim=True) / (self.weight > 0).sum(1, keepdim=True).clamp_min(1)

    def select(self, drops: Tensor) -> "Links":
        return Links(*(field[drops] for field in self))

    def of_users(self, users: Tensor) -> "Links":
        """The drops with only the users of these indices."""
        per_user = (self.snr, self.coherence, self.weight)
        gram = self.gram[:, :, users[:, None], users]
        return Links._make((gram, *(field[..., users] for field in per_user), self.power))

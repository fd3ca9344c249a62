"""A cluster's precoder as K×K coefficients on the users' steering vectors."""

from typing import NamedTuple

from torch import Tensor

from satprecode._utils.shapes import Pairs, PerLink
from satprecode.kernels.steering import weights_from_coefficients
from satprecode.system.array import link_phase, phase_steps
from satprecode.system.csi import CSI
from satprecode.system.precoder_form import PrecoderForm


class Beams(NamedTuple):
    """A precoder with no antenna axis: w_{s,k} = e^{jφ_{s,k}} Σ_i v*_{s,i} X_s[i, k].

    A beam gains nothing outside the span of its satellite's K steering vectors, so the solvers and
    networks work on X. `antenna_weights` gives the w.

    Attributes:
        coefficients: X in √W, real, [drop, satellite, user, beam].
        phase: φ of each beam, relative to the link's mean channel; None is 0.
        csi: the drops that it was made for. The v are theirs, whatever CSI it is rated on.
    """

    coefficients: Pairs
    phase: PerLink | None
    csi: CSI

    def is_made_for(self, csi: CSI) -> bool:
        """Whether its steering vectors are those of ``csi``, also for a gradient."""
        if self.csi is csi:
            return True
        if (self.csi.array, self.csi.hardware.spacing) != (csi.array, csi.hardware.spacing):
            return False
        return all(
            getattr(self.csi, name) is getattr(csi, name)
            for name in ("theta_x", "theta_y", "los_phase")
        )

    @property
    def array(self) -> tuple[int, int]:
        return self.csi.array

    def weights(self) -> Tensor:
        """The w in √W, [drop, satellite, antenna, user]."""
        steps = phase_steps(self.csi)
        phase = link_phase(self.csi, steps)
        if self.phase is not None:
            phase = phase + self.phase
        return weights_from_coefficients(
            *steps, self.csi.array, self.coefficients.double(), phase, self.csi.power_w
        )

    def dense(self) -> Tensor:
        return self.weights()

    # A named tuple cannot inherit the protocol's methods.
    def antenna_power(self) -> Tensor:
        return PrecoderForm.antenna_power(self)

    def user_power(self) -> Tensor:
        return PrecoderForm.user_power(self)

    def satellite_power(self) -> Tensor:
        return PrecoderForm.satellite_power(self)

"""MS-JoCDWM: the paper's solver, by the covariance-decomposition WMMSE criterion."""

from satprecode.csi import CSI
from satprecode.precoding.beams import Beams
from satprecode.precoding.joint_wmmse import joint_wmmse
from satprecode.precoding.links import Links


def ms_jocdwm(
    csi: CSI, *, max_iterations: int = 10, tolerance: float = 1e-3, start: str = "closed_form"
) -> Beams:
    """Algorithm 1. It starts from the closed form with plain receivers, or from ``ms_sepwm``."""
    return joint_wmmse(Links.of(csi), True, max_iterations, tolerance, start)[0]

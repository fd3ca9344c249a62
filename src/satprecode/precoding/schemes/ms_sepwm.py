"""MS-SepWM: WMMSE precoding by every satellite on its own."""

from satprecode.csi import CSI
from satprecode.precoding.beams import Beams
from satprecode.precoding.links import Links
from satprecode.precoding.local_wmmse import local_wmmse


def ms_sepwm(csi: CSI, *, max_iterations: int = 300, tolerance: float = 1e-3) -> Beams:
    """WMMSE on each satellite's mean channel, blind to the other satellites' interference."""
    return local_wmmse(Links.of(csi), max_iterations, tolerance)

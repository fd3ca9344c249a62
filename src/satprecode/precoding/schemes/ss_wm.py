"""SS-WM: WMMSE precoding by one satellite."""

from satprecode.csi import CSI
from satprecode.precoding.beams import Beams
from satprecode.precoding.local_wmmse import local_wmmse, strongest_satellite


def ss_wm(csi: CSI, *, max_iterations: int = 300, tolerance: float = 1e-3) -> Beams:
    """WMMSE on the mean channel of the satellite with the highest mean gain."""
    return local_wmmse(strongest_satellite(csi), max_iterations, tolerance)

"""SS-M: MMSE precoding by one satellite."""

from satprecode.csi import CSI
from satprecode.precoding.beams import Beams
from satprecode.precoding.local_wmmse import local_wmmse, strongest_satellite


def ss_m(csi: CSI) -> Beams:
    """W ∝ Hᴴ(HHᴴ + Kσ²/P·I)⁻¹ on the mean channel of the satellite with the highest mean gain."""
    return local_wmmse(strongest_satellite(csi), max_iterations=0)

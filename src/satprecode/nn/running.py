"""Running a network on any drops, as a scheme."""

import torch
from torch import Tensor

from satprecode._utils.derivatives import is_known_anywhere
from satprecode.kernels.calls import fused_as
from satprecode.nn.input_summary import InputSummary, summarise_drops
from satprecode.nn.network import Network
from satprecode.system.csi import CSI
from satprecode.system.precoders import Precoder, antenna_weights, as_weights


def apply_network(network: Network, csi: CSI) -> Precoder:
    """Run a network on each drop without its unserved users and idle satellites.

    Attention would otherwise let them, and the padding of a table's smaller drops, sway the rest.
    """
    usable = csi.usable
    if not is_known_anywhere(~usable) or (usable.any(2).all() and usable.any(1).all()):
        precoder: Precoder = network(csi)
        return precoder
    served, active = usable.any(2), usable.any(1)
    weights = torch.zeros(csi.precoder_shape, dtype=torch.complex128, device=csi.device)
    sizes = torch.stack([served.sum(1), active.sum(1)], 1)
    for size in sizes[sizes[:, 0] > 0].unique(dim=0):
        rows = (sizes == size).all(1).nonzero()[:, 0]
        users, satellites = (m[rows].nonzero()[:, 1].view(len(rows), -1) for m in (served, active))
        compact = csi[rows].take(users, satellites)
        place = (rows[:, None, None], satellites[:, :, None], users[:, None, :])
        weights.mT[place] = as_weights(compact, network(compact), check_values=False).mT
    return weights


@fused_as("dtn or beamnet")
def weights_and_summary(network: Network, csi: CSI) -> tuple[Tensor, InputSummary]:
    """The antenna weights, and the summary of the drops for the out-of-distribution check."""
    return antenna_weights(apply_network(network, csi)), summarise_drops(csi)

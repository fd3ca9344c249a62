"""What a precoder delivers on a file's own coefficients, and not on the model fitted to them."""

import numpy as np
import torch
from torch import Tensor

from satprecode.csi import CSI
from satprecode.precoding.beams import power_of
from satprecode.precoding.payload.simulation import modulated
from satprecode.seeding import torch_seed

# The phase error is drawn so many times for each user, over all samples together.
_PHASE_DRAWS = 256


def rates_on_coefficients(csi: CSI, channel: np.ndarray, weights: Tensor, seed: int) -> Tensor:
    """[user], for one drop: ``channel`` is [user, satellite, antenna, sample].

    It has the drop's phase error and modulation, but none of the hardware's other errors.
    """
    users, satellites, _, samples = channel.shape
    own = torch.zeros(satellites, users, samples, dtype=torch.complex128)
    disturbance = csi.noise_w[0, :, None].repeat(1, samples)
    for satellite in range(satellites):
        links = torch.from_numpy(channel[:, satellite].astype(np.complex128))
        received = links.mT @ weights[satellite]  # [user, sample, stream]
        own[satellite] = received.diagonal(dim1=0, dim2=2).T
        disturbance += power_of(received).sum(2) - power_of(own[satellite])
    source = torch.Generator().manual_seed(torch_seed(seed, "own coefficients", 0))
    shape = (-(-_PHASE_DRAWS // samples), *own.shape)
    error = torch.randn(shape, generator=source) * csi.phase_var[0].T[..., None].sqrt()
    signal = power_of((own * torch.exp(1j * error)).sum(1))
    return modulated(csi.hardware, torch.log2(1 + signal / disturbance).mean((0, 2)))

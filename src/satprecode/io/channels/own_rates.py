"""What a precoder delivers on a file's own coefficients, and not on the model fitted to them."""

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.arithmetic import power_of
from satprecode._utils.seeding import torch_seed
from satprecode.rates.mcs import mcs_rate
from satprecode.system.csi import CSI

# The phase error is drawn so many times for each user, over all samples together.
_PHASE_DRAWS = 256


def rates_on_coefficients(csi: CSI, channel: np.ndarray, weights: Tensor, seed: int) -> Tensor:
    """[user], for one drop: ``channel`` is [user, satellite, antenna, sample].

    It has the drop's phase error and modulation, but none of the hardware's other errors.
    """
    csi = csi.with_true_statistics()
    users, satellites, _, samples = channel.shape
    own = torch.zeros(satellites, users, samples, dtype=torch.complex128)
    interference_plus_noise = csi.noise_w[0, :, None].repeat(1, samples)
    for satellite in range(satellites):
        links = torch.from_numpy(channel[:, satellite].astype(np.complex128))
        received = links.mT @ weights[satellite]  # [user, sample, stream]
        own[satellite] = received.diagonal(dim1=0, dim2=2).T
        interference_plus_noise += power_of(received).sum(2) - power_of(own[satellite])
    source = torch.Generator().manual_seed(torch_seed(seed, "own coefficients", 0))
    shape = (-(-_PHASE_DRAWS // samples), *own.shape)
    error = torch.randn(shape, generator=source) * csi.phase_var[0].T[..., None].sqrt()
    signal = power_of((own * torch.exp(1j * error)).sum(1))
    return mcs_rate(csi.hardware, torch.log2(1 + signal / interference_plus_noise).mean((0, 2)))

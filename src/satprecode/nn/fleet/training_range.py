"""What tells one kind of fleet from another, for a network's warning."""

import math

import torch

from satprecode._utils.segments import segment_sum
from satprecode.nn.input_summary import InputSummary
from satprecode.nn.training_range import SNR, Margin
from satprecode.system.fleet import Fleet

FLEET_MARGINS = {
    "antennas": Margin(2, 2.5),
    SNR: Margin(offset=5, interference=False),
    "users a satellite and antenna": Margin(math.inf, 1.5),
    "satellites that a user hears": Margin(math.inf, 4),
    "element spacing": Margin(1.3, 1.3),
    # The shipped networks have seen up to about 350, and fall behind the solver beyond.
    "users a satellite": Margin(math.inf, 1.15, interference=False, usual=400),
}


def summarise_fleet(fleet: Fleet) -> InputSummary:
    """The quantities of `FLEET_MARGINS`, for each drop that has a link."""
    users, satellites = fleet.noise_w.numel(), fleet.power_w.numel()
    snr = fleet.full_power_snr
    best = (
        snr.new_zeros(users).scatter_reduce(0, fleet.user, snr, "amax")
        * (fleet.weight > 0).flatten()
    )
    strongest = (snr == best[fleet.user]) & (snr > 0)
    own = segment_sum(strongest.double(), fleet.satellite, satellites)

    def mean(values: torch.Tensor) -> torch.Tensor:
        """Over each drop's users, of values on their strongest links."""
        drop = fleet.user[strongest] // fleet.num_users
        return segment_sum(values, drop, len(fleet)) / drop.bincount(minlength=len(fleet))

    load = own[fleet.satellite[strongest]]
    interferers = fleet.user.bincount(minlength=users)[fleet.user[strongest]].double()
    values = (
        mean(0 * load + fleet.num_antennas),
        mean(10 * (snr[strongest] / load).log10()),
        mean(load / fleet.num_antennas),
        mean(interferers),
        mean(0 * load + fleet.hardware.spacing),
        mean(load),
    )
    table = torch.stack(values, 1).detach()
    return table[table.isfinite().all(1)]

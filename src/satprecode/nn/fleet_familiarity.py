"""What tells one kind of fleet from another, for a network's warning."""

import math

import torch

from satprecode.fleet.value import Fleet, summed
from satprecode.nn.familiarity import SNR, Description, Margin

MARGINS = {
    "antennas": Margin(2, 2.5),
    SNR: Margin(offset=5, interference=False),
    "users a satellite and antenna": Margin(math.inf, 1.5),
    "satellites that a user hears": Margin(math.inf, 4),
    "element spacing": Margin(1.3, 1.3),
}


def describe_fleet(fleet: Fleet) -> Description:
    """The quantities of `MARGINS`, for each drop that has a link."""
    users, satellites = fleet.noise_w.numel(), fleet.power_w.numel()
    reach = fleet.snr * fleet.power_w.flatten()[fleet.satellite]
    best = (
        reach.new_zeros(users).scatter_reduce(0, fleet.user, reach, "amax")
        * (fleet.weight > 0).flatten()
    )
    strongest = (reach == best[fleet.user]) & (reach > 0)
    own = summed(strongest.double(), fleet.satellite, satellites)

    def mean(values: torch.Tensor) -> torch.Tensor:
        """Over each drop's users, of values on their strongest links."""
        drop = fleet.user[strongest] // fleet.num_users
        return summed(values, drop, len(fleet)) / drop.bincount(minlength=len(fleet))

    load = own[fleet.satellite[strongest]]
    heard = fleet.user.bincount(minlength=users)[fleet.user[strongest]].double()
    values = (
        mean(0 * load + fleet.num_antennas),
        mean(10 * (reach[strongest] / load).log10()),
        mean(load / fleet.num_antennas),
        mean(heard),
        mean(0 * load + fleet.hardware.spacing),
    )
    table = torch.stack(values, 1).detach()
    return table[table.isfinite().all(1)]

"""A network's rates on one fixed drop, by which a checkpoint proves that it gave the network back.

Rates are blind to the phases that one processor's eigenvectors have and another's do not.
"""

import contextlib
import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.seeding import seeded
from satprecode.nn import Network
from satprecode.rates.public import approximate_rates
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet

# Users, satellites, and the array's rows and columns.
_SIZE = (8, 3, 4, 4)
_TOLERANCE = 1e-3
# The weights are shaken by at least this share, to see what rounding elsewhere could do.
_SHAKE = 1e-5


def _drop(users: int, satellites: int, rows: int, columns: int) -> CSI:
    """Stored probes depend on these numbers, so they must never change."""
    number = torch.arange(1, 1 + users * satellites, dtype=torch.float64).view(1, users, -1)
    a, b, c, d, e = ((number**2 * math.sqrt(prime)).frac() for prime in (2, 3, 5, 7, 11))
    theta_x = 1.2 + 0.7 * c
    theta_y = 1.2 + 0.7 * d
    noise_w, power_w = number.new_tensor([1e-15, 0.3])
    weight = 0.5 + b[..., 0]
    return CSI(
        1e-13 * 10**a, 100**b, theta_x, theta_y, e, noise_w, power_w, (rows, columns), weight
    )


@torch.inference_mode(False)
@torch.no_grad()
def _rates(
    network: Network, weights: Mapping[str, Any], size: Sequence[int], shake: bool
) -> Tensor:
    """Those of a copy of the network with these weights, on the CPU and in full precision."""
    with (
        warnings.catch_warnings(action="ignore"),
        torch.device("cpu"),
        torch.autocast("cpu", enabled=False),
        torch.backends.mkldnn.flags(enabled=False),
        seeded(int(shake), torch.device("cpu")),
    ):
        twin = copy.deepcopy(network).cpu().eval()
        twin.load_state_dict(weights)
        for weight in twin.parameters() if shake else ():
            share = max(_SHAKE, torch.finfo(weight.dtype).eps)
            weight.mul_(1 + share * torch.randn_like(weight))
        given = Fleet.of(_drop(*size)) if network.takes_fleets else _drop(*size)
        return approximate_rates(_drop(*size), twin(given))[0]


def take(network: Network, weights: Mapping[str, Any]) -> dict[str, Any] | None:
    """The probe, at the usual size or else one of training. None if the network takes neither.

    A network that draws random numbers, or that rounding sways, gets a wider tolerance.
    """
    for size in (_SIZE, *network.training_record.get("sizes", [])[:1]):
        with contextlib.suppress(Exception):  # A user's network may refuse the drop in any way.
            rates, shaken = (_rates(network, weights, size, shake) for shake in (False, True))
            tolerance = _TOLERANCE * rates.max() + 10 * (rates - shaken).abs().max()
            if tolerance.isfinite():
                return {"size": list(size), "rates": rates.tolist(), "tolerance": float(tolerance)}
    return None


def fault(network: Network, weights: Mapping[str, Any], probe: Any) -> str | None:
    """How the network with these weights fails a probe. None if it passes."""
    try:
        rates = _rates(network, weights, probe["size"], shake=False)
        gap = (rates - rates.new_tensor(probe["rates"])).abs().max()
        if gap <= probe["tolerance"]:
            return None
    except Exception as error:
        return f"it fails on a drop that the trained one took ({error})"
    return f"a user's rate on a fixed drop differs from the trained one's by {gap:.2g} bit/s/Hz"

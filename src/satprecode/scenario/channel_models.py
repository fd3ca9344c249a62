"""Large-scale line-of-sight channel models: path gain and K-factor from range and elevation.

``channel_models.toml`` has their parameters, and says where those come from.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from satprecode._utils.data import shipped_table
from satprecode._utils.errors import InputError
from satprecode.scenario.geometry import Array


class LargeScale(NamedTuple):
    """The distribution of a link's gain and K-factor, in dB."""

    path_loss: Array
    shadow_std: Array
    k_mean: Array
    k_std: Array
    correlation: float


@dataclass(frozen=True)
class QuadrigaModel:
    """Each term is linear in the logarithms of carrier (GHz) and elevation (rad) or range (m)."""

    path_loss: Sequence[float]  # constant, carrier, range
    k_mean: Sequence[float]  # constant, carrier, elevation
    k_std: Sequence[float]
    shadow_std: Sequence[float]
    correlation: float
    carrier_ghz: float = 2.0
    band_ghz: Sequence[float] = (1.0, 100.0)

    def at(self, range_m: Array, elevation: Array, carrier_ghz: float) -> LargeScale:
        def term(factors: Sequence[float], last: Array) -> Array:
            return factors[0] + factors[1] * np.log10(carrier_ghz) + factors[2] * np.log10(last)

        return LargeScale(
            term(self.path_loss, range_m),
            term(self.shadow_std, elevation),
            term(self.k_mean, elevation),
            term(self.k_std, elevation),
            self.correlation,
        )


@dataclass(frozen=True)
class TabulatedModel:
    """Free-space loss, and statistics from the nearest of the elevations 10°, 20°, … 90°."""

    k_mean: Sequence[float]
    k_std: Sequence[float]
    shadow_std: Sequence[float]
    carrier_ghz: float = 2.0
    band_ghz: Sequence[float] = (1.0, 6.0)

    def at(self, range_m: Array, elevation: Array, carrier_ghz: float) -> LargeScale:
        row = np.clip(np.rint(np.degrees(elevation) / 10), 1, 9).astype(int) - 1
        return LargeScale(
            32.45 + 20 * np.log10(carrier_ghz * range_m),
            np.take(self.shadow_std, row),
            np.take(self.k_mean, row),
            np.take(self.k_std, row),
            0.0,
        )


_PARAMETERS = shipped_table("scenario/channel_models.toml")
CHANNEL_MODELS: dict[str, QuadrigaModel | TabulatedModel] = {
    **{name: QuadrigaModel(**own) for name, own in _PARAMETERS["quadriga"].items()},
    **{name: TabulatedModel(**own) for name, own in _PARAMETERS["tabulated"].items()},
}
S_BAND_MODELS = [name for name, model in CHANNEL_MODELS.items() if model.carrier_ghz == 2]

# Stretches of carrier (GHz) over which the zenith loss by gases (dB) is known and linear.
_ZENITH_LOSS = [
    ((1.99, 6.87), (0.04, 0.04)),
    ((19.91, 20.42), (0.28, 0.35)),
    ((29.18, 30.44), (0.23, 0.24)),
]


def has_gas_loss(carrier_ghz: float) -> bool:
    """Whether the loss by gases is built in for a carrier."""
    return any(low <= carrier_ghz <= high for (low, high), _ in _ZENITH_LOSS)


def gas_loss_at_zenith_db(carrier_ghz: float) -> float:
    """The loss by atmospheric gases, looking straight up."""
    for carriers, losses in _ZENITH_LOSS:
        if carriers[0] <= carrier_ghz <= carriers[1]:
            return float(np.interp(carrier_ghz, carriers, losses))
    known = ", ".join(f"{low}-{high}" for (low, high), _ in _ZENITH_LOSS)
    raise InputError(
        f"carrier_ghz={carrier_ghz:g} needs zenith_loss_db: it is built in for {known} GHz only"
    )

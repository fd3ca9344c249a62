"""A Walker-Delta constellation of circular orbits around a spherical Earth."""

from dataclasses import dataclass

import numpy as np

from satprecode._utils.checks import check_fields, check_int, check_number, checked
from satprecode.scenario.geometry import EARTH_RADIUS_M, Array, turn_about_pole

_GRAVITY_M3_S2 = 3.986004418e14
_EARTH_RATE_RAD_S = 7.2921159e-5
_DAY_S = 86_400.0


@dataclass(frozen=True)
class WalkerDelta:
    """The paper's constellation by default. Drops fall at random times of one day."""

    planes: int = 28
    satellites_per_plane: int = 60
    inclination_deg: float = checked(53.0, check_number, 0, 180)
    altitude_km: float = checked(600.0, check_number, 100, 50_000)
    phasing: int = 1

    def __post_init__(self) -> None:
        check_int("constellation.planes", self.planes, 1, 1000)
        check_int("constellation.satellites_per_plane", self.satellites_per_plane, 1, 1000)
        check_int("constellation.phasing", self.phasing, 0, 1000)
        check_fields(WalkerDelta, self, "constellation.")

    def __len__(self) -> int:
        return self.planes * self.satellites_per_plane

    @property
    def flattening(self) -> float:
        return 0.0

    @property
    def max_latitude_deg(self) -> float:
        return min(self.inclination_deg, 180 - self.inclination_deg)

    def state(self, fraction: float) -> tuple[Array, Array]:
        """Positions and inertial flight directions [satellite, 3] at a fraction of the day."""
        radius = EARTH_RADIUS_M + self.altitude_km * 1e3
        seconds = fraction * _DAY_S
        plane = np.arange(self.planes)[:, None]
        slot = np.arange(self.satellites_per_plane) / self.satellites_per_plane
        along = 2 * np.pi * (slot + self.phasing * plane / len(self))
        along = along + seconds * np.sqrt(_GRAVITY_M3_S2 / radius**3)
        node = 2 * np.pi * plane / self.planes
        tilt = np.radians(self.inclination_deg)
        to_node = np.stack([np.cos(node), np.sin(node), 0 * node], -1)
        to_apex = np.stack(
            [-np.sin(node) * np.cos(tilt), np.cos(node) * np.cos(tilt), 0 * node + np.sin(tilt)], -1
        )
        turned = seconds * _EARTH_RATE_RAD_S
        to_node, to_apex = turn_about_pole(np.stack([to_node, to_apex]), turned)
        cos, sin = np.cos(along)[..., None], np.sin(along)[..., None]
        position = radius * (cos * to_node + sin * to_apex)
        return position.reshape(-1, 3), (cos * to_apex - sin * to_node).reshape(-1, 3)

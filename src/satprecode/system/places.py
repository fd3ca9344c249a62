"""Where the users and satellites of some drops are."""

from typing import Any, NamedTuple

import numpy as np


class Places(NamedTuple):
    """Positions in metres and unit vectors, each [drop, user or satellite, 3].

    Attributes:
        up: the vertical at each user.
        nadir: where each satellite's array faces.
        heading: near to its x axis.
        flattening: the Earth's flattening. None says that the frame is a local one, with z up.
        bandwidth_hz: over which a satellite's power is sent.
    """

    users: np.ndarray
    up: np.ndarray
    satellites: np.ndarray
    nadir: np.ndarray
    heading: np.ndarray
    flattening: float | None
    bandwidth_hz: float

    def select(self, drops: Any) -> "Places":
        return Places._make((*(field[drops] for field in self[:5]), *self[5:]))

    def take(self, users: np.ndarray, satellites: np.ndarray) -> "Places":
        """By indices [drop, n]."""
        pairs = zip(self[:5], [users] * 2 + [satellites] * 3, strict=True)
        return Places._make(
            (*(np.take_along_axis(f, i[..., None], 1) for f, i in pairs), *self[5:])
        )

    def arrivals(self, user: np.ndarray, satellite: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The azimuth, from north through east, and the elevation at which users see satellites.

        Both are numbered through all drops. In a local frame x points east, and at a pole north is
        as on the meridian of 0°.
        """
        up = self.up.reshape(-1, 3)
        east = np.cross([0, 1, 0] if self.flattening is None else [0, 0, 1], up)
        east = unit(np.where(east.any(-1, keepdims=True), east, [0, 1, 0]))
        offset = self.satellites.reshape(-1, 3)[satellite] - self.users.reshape(-1, 3)[user]
        x, y, z = ((offset * axis[user]).sum(-1) for axis in (east, np.cross(up, east), up))
        return np.arctan2(x, y), np.arctan2(z, np.hypot(x, y))


def joined(parts: list[Places | None]) -> Places | None:
    """Along the drop axis, if all are known and in one frame."""
    known = [part for part in parts if part is not None]
    if len(known) < len(parts) or len({part[5:] for part in known}) > 1:
        return None
    return Places._make(
        (*map(np.concatenate, zip(*(p[:5] for p in known), strict=True)), *known[0][5:])
    )


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector, axis=-1, keepdims=True)


def array_axes(nadir: np.ndarray, heading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array's x axis, as near to ``heading`` as its z axis ``nadir`` allows, and y = z × x."""
    y = unit(np.cross(nadir, heading))
    return np.cross(y, nadir), y

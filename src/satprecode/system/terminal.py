"""The terminal with which a user receives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from satprecode._utils import limits
from satprecode._utils.checks import (
    check_choice,
    check_fields,
    check_number,
    checked,
    replace_known,
    store,
)
from satprecode._utils.errors import InputError

BOLTZMANN_J_K = 1.380649e-23
RECEIVERS = ("beam", "mmse", "sic")


@dataclass(frozen=True)
class Terminal:
    """What every user receives with. The default is the paper's single antenna.

    Attributes:
        array: its rows and columns of antennas. The array lies level, at half a wavelength, with
            its rows counted northwards and its columns eastwards. Each antenna has the link
            budget's receive gain.
        receiver: ``beam`` takes one stream from all satellites, behind a fixed combiner. ``mmse``
            takes a stream from each satellite, behind linear filters. ``sic`` also cancels each
            stream once it is decoded, the strongest link's first.
        dish_gain_dbi: makes it a dish of this peak gain, which points at the strongest satellite
            that may serve it, and hears the others through ITU-R S.465's pattern.
        noise_temperature_k: that of the dish's whole receiver. It takes the place of the link
            budget's or the file's noise.

    Wherever a terminal is taken, ``"vsat"`` stands for the dish of 3GPP TR 38.821 at 20 GHz.

    Example:
        >>> Scenario(num_users=4, terminal=Terminal("2x2", "sic")).sample(1)
        CSI(drops=1, users=4, satellites=5, array=(10, 10), terminal=2x2 sic)
    """

    array: tuple[int, int] = (1, 1)
    receiver: str = checked("beam", check_choice, RECEIVERS)
    dish_gain_dbi: float | None = checked(None, check_number, 10, 80)
    noise_temperature_k: float | None = checked(None, check_number, 1, 1e5)

    def __post_init__(self) -> None:
        store(self, array=limits.check_array(self.array, "terminal.array"))
        check_fields(Terminal, self, "terminal.")
        if self.dish_gain_dbi and not self.is_plain:
            raise InputError("a dish is one antenna with the receiver beam, and takes no other")
        if self.noise_temperature_k and not self.dish_gain_dbi:
            raise InputError("terminal.noise_temperature_k goes with terminal.dish_gain_dbi")

    def __str__(self) -> str:
        if self.dish_gain_dbi:
            noise = f" at {self.noise_temperature_k:g} K" if self.noise_temperature_k else ""
            return f"dish of {self.dish_gain_dbi:g} dBi{noise}"
        return f"{self.array[0]}x{self.array[1]} {self.receiver}"

    def replace(self, **changes: Any) -> "Terminal":
        """A checked copy with some settings changed."""
        return replace_known(self, "a setting of the terminal", changes)

    @property
    def num_antennas(self) -> int:
        return math.prod(self.array)

    @property
    def kind(self) -> str:
        """Its array and its receiver, as a checkpoint records them. A dish is one antenna."""
        return str(Terminal(self.array, self.receiver))

    @property
    def is_directional(self) -> bool:
        """Whether it needs the links' directions of arrival."""
        return self.num_antennas > 1 or self.dish_gain_dbi is not None

    @property
    def is_plain(self) -> bool:
        """Whether it has one antenna and one stream, as the paper's rates and schemes assume."""
        return self.num_antennas == 1 and self.receiver == "beam"


ONE_ANTENNA = Terminal()
# An antenna at 150 K and a noise figure of 1.2 dB, which make a G/T of 15.9 dB/K.
VSAT = Terminal(dish_gain_dbi=39.7, noise_temperature_k=242.3)


def as_terminal(value: Any) -> Terminal:
    """A `Terminal` from itself, its settings by name, ``"vsat"``, or None for one antenna."""
    if value == "vsat":
        return VSAT
    if value is None or isinstance(value, Mapping):
        return ONE_ANTENNA.replace(**(value or {}))
    if not isinstance(value, Terminal):
        raise InputError(f"terminal must be a satprecode.Terminal or vsat, not {value!r}")
    return value

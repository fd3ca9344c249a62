"""The terminal with which a user receives."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from satprecode._utils import limits
from satprecode._utils.checks import check_choice, store
from satprecode._utils.errors import InputError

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

    Example:
        >>> Scenario(num_users=4, terminal=Terminal("2x2", "sic")).sample(1)
        CSI(drops=1, users=4, satellites=5, array=(10, 10), terminal=2x2 sic)
    """

    array: tuple[int, int] = (1, 1)
    receiver: str = "beam"

    def __post_init__(self) -> None:
        store(self, array=limits.check_array(self.array, "terminal.array"))
        check_choice("terminal.receiver", self.receiver, RECEIVERS)

    def __str__(self) -> str:
        return f"{self.array[0]}x{self.array[1]} {self.receiver}"

    def replace(self, **changes: Any) -> "Terminal":
        """A checked copy with some settings changed."""
        for name in changes:
            check_choice("a setting of the terminal", name, vars(self))
        return dataclasses.replace(self, **changes)

    @property
    def num_antennas(self) -> int:
        return math.prod(self.array)

    @property
    def is_directional(self) -> bool:
        """Whether it needs the links' directions of arrival."""
        return self.num_antennas > 1

    @property
    def is_plain(self) -> bool:
        """Whether it has one antenna and one stream, as the paper's rates and schemes assume."""
        return self.num_antennas == 1 and self.receiver == "beam"


ONE_ANTENNA = Terminal()


def as_terminal(value: Any) -> Terminal:
    """A `Terminal` from itself, its settings by name, or None for one antenna."""
    if value is None or isinstance(value, Mapping):
        return ONE_ANTENNA.replace(**(value or {}))
    if not isinstance(value, Terminal):
        raise InputError(f"terminal must be a satprecode.Terminal, not {value!r}")
    return value

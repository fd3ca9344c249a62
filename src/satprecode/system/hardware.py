"""What a real payload cannot do: its amplifiers' limits, its errors and its MCS table."""

import math
from dataclasses import dataclass
from typing import Any

from satprecode._utils.checks import (
    check_choice,
    check_fields,
    check_int,
    check_number,
    checked,
    replace_known,
    store,
)
from satprecode._utils.data import shipped_table
from satprecode._utils.errors import InputError, warn

_CODE_RATES = shipped_table("system/code_rates.toml")
ELEMENTS = ("flat", "cosine", "3gpp")
# The solvers take the errors to be small. Beyond this variance of an element's amplitude and
# phase, in nepers² and rad², what they leave out is a twentieth of what they model.
SMALL_VARIANCE = 0.1


def warn_of_large_error(cause: str) -> None:
    warn(
        f"{cause} too large for the solvers' model of small errors, so a better precoder may "
        "exist; the rates are simulated and stay true"
    )


@dataclass(frozen=True)
class Hardware:
    """The payload of every satellite. The defaults are the paper's ideal one.

    Attributes:
        antenna_headroom_db: how far an antenna's power may lie above an equal share, P_s/N_T.
            None is one pooled amplifier. A negative value backs all amplifiers off.
        gain_error_db: the standard deviation of each element's gain.
        phase_error_deg: the standard deviation of each element's phase.
        pointing_error_deg: the standard deviation of a satellite's attitude, about each axis.
        mcs: NR's table of modulation and coding schemes (MCS), ``64qam`` or ``256qam``, or None
            for Shannon rates.
        gap_db: how far that table's thresholds lie from Shannon's. It needs a table.
        element: ``flat``; ``cosine`` of the angle off nadir; or ``3gpp`` for TR 38.901's.
        spacing: the distance between elements, in wavelengths.
        beam_ports: m, for a payload that makes each beam from the m×m orthogonal DFT beams around
            its user. None weights every element for every beam.

    Example:
        >>> Hardware.preset("practical").replace(pointing_error_deg=1).pointing_error_deg
        1.0
    """

    antenna_headroom_db: float | None = checked(None, check_number, -30, 200)
    gain_error_db: float = checked(0.0, check_number, 0, 10)
    phase_error_deg: float = checked(0.0, check_number, 0, 180)
    pointing_error_deg: float = checked(0.0, check_number, 0, 45)
    mcs: str | None = None
    gap_db: float = checked(2.0, check_number, 0, 30)
    element: str = checked("flat", check_choice, ELEMENTS)
    spacing: float = checked(0.5, check_number, 0.01, 20)
    beam_ports: int | None = checked(None, check_int, 1)

    def __post_init__(self) -> None:
        check_fields(Hardware, self, "hardware.")
        if self.mcs is not None:
            store(self, mcs=check_choice("hardware.mcs", str(self.mcs).lower(), _CODE_RATES))
        elif self.gap_db not in (0, Hardware.gap_db):
            warn("hardware.gap_db has no effect without a table in hardware.mcs")

    @staticmethod
    def preset(name: str) -> "Hardware":
        """``ideal`` or ``practical``."""
        return PRESETS[check_choice("hardware", name, PRESETS)]

    def replace(self, **changes: Any) -> "Hardware":
        """A checked copy with some settings changed."""
        return replace_known(self, "a hardware setting", changes)

    def __str__(self) -> str:
        """A preset's name, or the settings that are not ideal."""
        changed = (f"{k}={v}" for k, v in vars(self).items() if v != getattr(IDEAL, k))
        return next((name for name, one in PRESETS.items() if one == self), " ".join(changed))

    @property
    def flawless(self) -> "Hardware":
        """The same elements and spacing, with no limit, error, table or ports."""
        return Hardware(element=self.element, spacing=self.spacing)

    @property
    def has_errors(self) -> bool:
        return bool(self.gain_error_db or self.phase_error_deg or self.pointing_error_deg)

    @property
    def headroom(self) -> float:
        """An antenna's limit over an equal share, as a ratio."""
        decibel = self.antenna_headroom_db
        return math.inf if decibel is None else 10 ** (decibel / 10)

    @property
    def gain_error_np(self) -> float:
        """In nepers: the standard deviation of the logarithm of an element's amplitude."""
        return self.gain_error_db * math.log(10) / 20

    @property
    def calibration_variance(self) -> float:
        """ε, in nepers² and rad²: the share of a beam's power that calibration error scatters."""
        return self.gain_error_np**2 + math.radians(self.phase_error_deg) ** 2

    def aperture_variance(self, array: tuple[int, int], angle_variance: Any) -> Any:
        """The variance of phase across the array, in rad², from that of a direction at nadir."""
        step = 2 * math.pi * self.spacing
        return step**2 * angle_variance * (array[0] ** 2 + array[1] ** 2 - 2) / 12

    def pointing_variance(self, array: tuple[int, int]) -> float:
        """In rad²: the variance of phase that pointing error makes across the array, at nadir."""
        return float(self.aperture_variance(array, math.radians(self.pointing_error_deg) ** 2))

    def warn_if_beyond_model(self, array: tuple[int, int]) -> None:
        """Warn of errors too large for the approximation that the schemes optimise."""
        if self.calibration_variance > SMALL_VARIANCE:
            warn_of_large_error("hardware.gain_error_db and phase_error_deg are")
        if self.pointing_variance(array) > SMALL_VARIANCE:
            size = f"{array[0]}x{array[1]}"
            warn_of_large_error(f"hardware.pointing_error_deg with a {size} array is")

    @property
    def gap(self) -> float:
        """What the SINR is divided by."""
        return 1.0 if self.mcs is None else 10 ** (self.gap_db / 10)

    @property
    def efficiencies(self) -> list[float]:
        """The table's rates in bit/s/Hz, from the lowest up; none without a table."""
        rates = _CODE_RATES.get(self.mcs or "", {})
        return sorted(int(bits) * rate / 1024 for bits, own in rates.items() for rate in own)


IDEAL = Hardware()
# The values of `practical` are our own assumptions, not a vendor's.
PRESETS = {"ideal": IDEAL, "practical": Hardware(0, 0.5, 5, 0.3, "64qam")}


def as_hardware(value: Any) -> Hardware:
    """A `Hardware` from itself, a preset's name, or None for the ideal one."""
    if value is None or isinstance(value, str):
        return Hardware.preset(value if value is not None else "ideal")
    if not isinstance(value, Hardware):
        raise InputError(
            f"hardware must be a satprecode.Hardware or a preset's name, not {value!r}"
        )
    return value

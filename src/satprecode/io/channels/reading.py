"""From a channel file of any kind and format to CSI."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_choice, check_number
from satprecode._utils.errors import InputError
from satprecode.io.channels.axes import parse_axes
from satprecode.io.channels.coefficients import GOOD_FIT, fit_coefficients
from satprecode.io.channels.containers import container_kind
from satprecode.io.channels.demands import demands_in
from satprecode.io.channels.fields import ChannelData, Options, is_given
from satprecode.io.channels.fleets import fleet_from_positions
from satprecode.io.channels.link_arrays import read_link_arrays
from satprecode.io.channels.link_table import read_link_table
from satprecode.io.channels.names import ARRIVALS, KINDS
from satprecode.io.channels.own_settings import VARIABLES, read_settings, with_settings
from satprecode.io.channels.positions import places_in, with_angles
from satprecode.io.disk import PathLike, readable_file
from satprecode.scenario import LinkBudget, Scenario
from satprecode.scenario.channel_models import has_gas_loss
from satprecode.system.base import dbm_to_watt
from satprecode.system.csi import CSI
from satprecode.system.csi_error import sections_of
from satprecode.system.fleet import Fleet

# From 350 km up, the Earth's edge is 71° off nadir.
_MAX_OFF_NADIR_DEG = 80
# A gain of one element above this is not that of a link from orbit.
_NORMALISED_GAIN = 1e-4
_MATTERS = (
    "a velocity",
    "minutes or seconds of arc",
    "a hemisphere",
    "a unit or a frame",
    "a weight",
    "a demand",
    "a part of the channel",
)


class Reading(NamedTuple):
    """A file as CSI or as a fleet, with its own content, and a remark on how it was read."""

    csi: Any
    data: ChannelData
    remark: str

    def summary(self) -> str:
        """One line in which a misread shows."""
        csi = self.csi
        if isinstance(csi, Fleet):
            snr = csi.full_power_snr
            snr = snr.new_zeros(csi.weight.numel()).scatter_reduce(0, csi.user, snr, "amax")
            snr, links = snr[snr > 0], "a user's best link"  # Those on the horizon say nothing.
        else:
            snr = (csi.snr * csi.power_w[:, None])[csi.usable]
            links = "a link"
        levels = "none"
        if len(snr):
            levels = "{:.1f} to {:.1f} dB".format(*10 * torch.stack(snr.aminmax()).log10())
        counts = {"drop": len(csi), "user": csi.num_users, "satellite": csi.num_satellites}
        sizes = ", ".join(f"{n} {name}{'s' * (n > 1)}" for name, n in counts.items())
        source = self.data.kind + self.remark
        return f"read {sizes} from {source}; SNR of {links} at full power: {levels}"


def read_channels(path: PathLike, options: Options) -> ChannelData:
    """A channel file's fields and ids. The content decides the format, not the name."""
    file = readable_file(path)
    if container := container_kind(file):
        return read_link_arrays(file, container, options)
    return read_link_table(file, options)


def _from_angles(data: ChannelData, sides: tuple[int, int], budget: LinkBudget) -> dict[str, Any]:
    gain_db, theta_x, theta_y = (data.fields[name] for name in ("gain_db", "theta_x", "theta_y"))
    towards_nadir = (np.sin(theta_x) * np.sin(theta_y))[np.isfinite(gain_db)]
    behind = (towards_nadir < np.cos(np.radians(90.1))).sum()
    flat = (towards_nadir < np.cos(np.radians(_MAX_OFF_NADIR_DEG))).sum()
    if data.kind == "angles" and (behind or flat > 0.1 * len(towards_nadir)):
        data.report.warn(
            f"{flat} of {len(towards_nadir)} links point behind the array or along its plane. Are "
            "these azimuth and zenith angles? Nadir is theta_x = theta_y = 90°; or give positions"
        )
    k_factor_db = np.where(np.isnan(data.fields["k_factor_db"]), 0, data.fields["k_factor_db"])
    return {
        "link_gain": torch.from_numpy(budget.link_gain(gain_db, math.prod(sides))),
        "k_factor": 10 ** (torch.from_numpy(k_factor_db) / 10),
        "theta_x": torch.tensor(theta_x),
        "theta_y": torch.tensor(theta_y),
        "array": sides,
        "element_gain_dbi": budget.element_gain_dbi,
    }


def _from_coefficients(
    data: ChannelData, channel: np.ndarray, sides: tuple[int, int] | None, model: Scenario
) -> tuple[dict[str, Any], str]:
    report, hardware = data.report, model.hardware
    antennas, samples = channel.shape[3:]
    sides = sides or (math.isqrt(antennas),) * 2
    if math.prod(sides) != antennas:
        raise InputError(
            f"{data.path}: channel has {antennas} antennas, which is not {sides[0]}x{sides[1]}; "
            "give the array's shape with --array, or the order of the axes with --axes"
        )
    fit = fit_coefficients(report, channel, limits.check_array(sides))
    alive = fit.gain > 0
    needed = float(torch.hypot(fit.step_y, fit.step_x).where(fit.share > GOOD_FIT, 0).max()) / 2
    if needed > hardware.spacing:
        report.warn(
            f"its phases need elements at least {needed:.3f} wavelengths apart, which is used; "
            "--spacing gives the true value"
        )
        hardware = hardware.replace(spacing=needed)
    if fit.gain[alive].median() > _NORMALISED_GAIN * antennas and "noise_dbm" not in data.fields:
        report.warn(
            "channel seems to be normalised, but must hold the path loss, or come with a "
            "noise_dbm to match"
        )
    if model.link_budget.antenna_gain_db(1) != LinkBudget().antenna_gain_db(1):
        report.warn("coefficients already hold the antenna gains, so those given are not applied")
    y, x = ((step / (2 * hardware.spacing)).clamp(-1, 1) for step in (fit.step_y, fit.step_x))
    links = {
        "link_gain": fit.gain,
        "k_factor": fit.k_factor,
        "theta_x": torch.atan2((1 - y.square() - x.square()).clamp_min(0).sqrt(), x),
        "theta_y": y.acos(),
        "los_phase": fit.phase,
        "array": sides,
        "hardware": hardware,
        "element_gain_dbi": None,
    }
    fading = f"{samples} samples" if samples > 1 else "1 sample, so no fading"
    share = f"the model fits {fit.share[alive].mean():.1%} of their power"
    return links, f" ({sides[0]}x{sides[1]}, {fading}; {share})"


def _settings(
    data: ChannelData, given: dict[str, float | None], own: dict[str, Any], budget: LinkBudget
) -> dict[str, Any]:
    """What is no part of the channel: the file's own values, or else those given, or defaults."""
    defaults = {"weight": 1.0, "noise_dbm": 10 * math.log10(budget.noise_w) + 30}
    for name, bounds in (("power_dbm", limits.POWER_DBM), ("phase_var", (0, limits.MAX_PHASE_VAR))):
        value = given[name]
        default = own.get(name, getattr(Scenario, name)) if value is None else value
        defaults[name] = check_number(name, default, *bounds)
        if value is not None and np.any(abs(data.fields.get(name, value) - value) > 1e-6):
            data.report.warn(f"has its own {name}, which is used in place of {value:g}")

    def field(name: str) -> Tensor:
        value = data.fields.get(name, np.nan)
        return torch.from_numpy(np.where(np.isnan(value), defaults[name], value))

    arrivals: dict[str, Any] = {
        name.removesuffix("_deg"): np.radians(np.nan_to_num(data.fields[name]))
        for name in ARRIVALS
        if name in data.fields
    }
    return arrivals | {
        "bandwidth_hz": budget.bandwidth_hz,
        "phase_var": field("phase_var"),
        "noise_w": dbm_to_watt(field("noise_dbm")),
        "power_w": dbm_to_watt(field("power_dbm")) * torch.from_numpy(is_given(data.ids.satellite)),
        "weight": field("weight"),
        "present": torch.from_numpy(is_given(data.ids.user)),
    }


def read_file(
    path: PathLike,
    model: Scenario,
    *,
    power_dbm: float | None = None,
    phase_var: float | None = None,
    array: tuple[int, int] | str | None = None,
    kind: str | None = None,
    axes: str | Sequence[str] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    bandwidth_mhz: float | None = None,
    fleet: bool = False,
    chosen: Collection[str] = (),
) -> Reading:
    """`read_csi`, with the link budget, the hardware and the channel model of ``model``.

    With ``fleet``, a file of positions gives a `Fleet`, as does a case with ``may_serve``.
    ``chosen`` names the settings of ``model`` that go before a file's own even at their defaults.
    """
    own = read_settings(readable_file(path))
    model = with_settings(model, own, chosen)
    array = own.get("array") if array is None else array
    kind = "angles" if kind is None and "places" in own else kind
    sides = None if array is None else limits.check_array(array)
    kind = None if kind is None else check_choice("kind", kind, KINDS)
    options = Options(kind, parse_axes(axes), sides and math.prod(sides), encoding, sheet, fleet)
    data = read_channels(path, options)
    given = {"power_dbm": power_dbm, "phase_var": phase_var}
    settings = _settings(data, given, own, model.link_budget)
    settings["demand"] = demands_in(data, model.demand, bandwidth_mhz)
    for name in [name for name in VARIABLES if own and name in data.report.left_out]:
        data.report.use(name, name)
    if model.terminal.noise_temperature_k and "noise_dbm" in data.fields:
        data.report.warn("has its own noise_dbm, whose place the dish's noise temperature takes")
    remark = ""
    if data.kind == "positions" and np.isnan(data.fields.get("gain_db", np.nan)).any():
        remark = f" (gains by {model.channel})"
    system: CSI | Fleet
    records = sections_of(model)
    if data.coefficients is not None:
        links, remark = _from_coefficients(data, data.coefficients, sides, model)
        system = CSI(**records | links, **settings)
    elif data.kind == "positions" and fleet:
        default = Scenario.phase_var if phase_var is None else phase_var
        model = model.variant(array=sides or Scenario.array, phase_var=default)
        del settings["phase_var"]
        for name, ids in (("noise_w", data.ids.user), ("power_w", data.ids.satellite)):
            settings[name] = settings[name].expand(ids.shape)
        system = fleet_from_positions(data, model, **settings)
        data = dataclasses.replace(data, fields={})
    else:
        angles, places = data, own.get("places")
        if data.kind == "positions":
            places = places_in(data, model)
            angles = with_angles(data, places, model)
        elif places is not None:
            places = places._replace(bandwidth_hz=model.link_budget.bandwidth_hz)
        links = _from_angles(angles, sides or Scenario.array, model.link_budget)
        system = CSI(**records, **links, **settings, places=places)
        if fleet and "may_serve" in own:
            if own["may_serve"].shape != system.link_gain.shape:
                raise InputError(f"{path}: may_serve must be [drop, user, satellite]")
            may_serve = torch.from_numpy(own["may_serve"]).mT[system.link_gain.mT > 0]
            system = Fleet.of(system).replace(may_serve=may_serve)
    data.report.close(_MATTERS)
    return Reading(system, data, remark)


def file_model(channel: str, carrier_ghz: float | None, **records: Any) -> Scenario:
    """The settings around a file. Where the loss by gases is not built in, it is left out."""
    known = carrier_ghz is None or has_gas_loss(carrier_ghz)
    loss_db = None if known else 0
    return Scenario(channel=channel, carrier_ghz=carrier_ghz, zenith_loss_db=loss_db, **records)

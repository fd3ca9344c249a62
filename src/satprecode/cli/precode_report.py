"""What ``satprecode precode`` prints."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from satprecode._utils.errors import warn
from satprecode.api.plan import Plan
from satprecode.api.rounds import rounds_of
from satprecode.flux.check import FluxResult
from satprecode.flux.exceedance import draws_for, flux_exceedance
from satprecode.flux.zones import Zone
from satprecode.solvers.fleet.messages import messages
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.port_precoder import PortPrecoder
from satprecode.system.sparse_precoder import SparsePrecoder

_MOST_ZONES_PRINTED = 12


def rate_lines(
    system: CSI | Fleet, figures: Mapping[str, Tensor], precoder: Any, as_fleet: bool
) -> dict[str, str]:
    expected, approximate = figures["rate"], figures["approx_rate"]
    limit = float(system.power_w.sum())
    used = figures["power_w"].sum() / limit if limit else 0
    low = np.quantile(expected[system.present].numpy(), 0.05)
    lines = {
        "sum rate": (
            f"{expected.sum(1).mean():.2f} bit/s/Hz (approximate: {approximate.sum(1).mean():.2f})"
        ),
        "5th-percentile user rate": f"{low:.2f} bit/s/Hz",
        "power used": f"{used:.1%} of the limits",
        "busiest antenna": f"{figures['busiest'].max():.2f} times an equal share",
    }

    if ports := system.hardware.beam_ports:
        aware = isinstance(precoder, PortPrecoder) and not precoder.projected
        how = "precoded for" if aware else "this scheme's beams are projected onto them"
        lines["beam ports"] = f"{ports}x{ports} a beam; {how}"

    def mean_rate(prefix: str) -> str:
        expected, approximate = (
            figures[prefix + name][system.present].mean() for name in ("rate", "approx_rate")
        )
        return f"{expected:.3f} bit/s/Hz (approximate: {approximate:.3f})"

    if as_fleet:
        lines["mean rate of a user"] = mean_rate("")
    if "promised_rate" in figures:
        lines["promised by the clusters"] = mean_rate("promised_") + ", were each alone in the sky"
    return lines


def message_lines(
    fleet: Fleet, precoder: SparsePrecoder, plan: Plan, checks: list[FluxResult]
) -> dict[str, str]:
    """What a satellite exchanges, under a scheme whose messages we know."""
    is_reached = any(np.isfinite(check.peak_db).any() for check in checks)
    protected = plan.scheme.takes_zones and is_reached
    known = rounds_of(plan.scheme, fleet, plan.options, protected)
    if known is None:
        return {}
    rounds, features = known
    each = messages(fleet, precoder, features)
    text = (
        f"{each.sent:.0f} numbers sent and {each.received:.0f} received in each of {rounds} "
        f"rounds; {each.bytes_in(rounds) / 1e3:.0f} kB in all"
    )
    return {"a satellite's messages": text + (", and those of the zones" if protected else "")}


def flux_arrays(zones: list[Zone], checks: list[FluxResult]) -> dict[str, np.ndarray]:
    """What the output file holds on the zones."""
    limit_db = np.array([zone.limit_db for zone in zones])
    peak_db = np.stack([check.peak_db for check in checks])
    return {
        "zone_id": np.array([zone.name for zone in zones]),
        "zone_kind": np.array([zone.kind for zone in zones]),
        "zone_area_km2": np.array([zone.area_km2 for zone in zones]),
        "zone_limit_db": limit_db,
        "zone_limit_source": np.array([zone.limit_source for zone in zones]),
        "zone_peak_db": peak_db,
        "zone_margin_db": limit_db - peak_db,
        "power_kept": np.stack([check.kept.numpy() for check in checks]),
    }


def error_arrays(
    fleet: Fleet, precoder: SparsePrecoder, plan: Plan, draws: int | None, seed: int
) -> dict[str, np.ndarray]:
    """What it holds on how often the errors take each zone over its limit."""
    assert plan.zones
    if not fleet.has_errors:
        if draws is not None:
            note = "--flux-draws has no effect, as neither the hardware nor the CSI has errors"
            warn(note, stacklevel=2)
        return {}
    draws = draws or draws_for(plan.flux_confidence)
    shares = flux_exceedance(fleet, precoder, plan.zones, draws=draws, seed=seed)
    return {"zone_over_share": shares.numpy(), "flux_draws": np.array(draws)}


def _how_limits_are_met(plan: Plan, precoder: SparsePrecoder, kept: np.ndarray) -> str:
    sending = (precoder.start.diff() > 0).view(kept.shape).numpy()
    lowered = int(((kept < 1) & sending).sum())
    if not lowered:
        return "precoded for" if plan.scheme.takes_zones else "met, with no satellite backed off"
    back_off = (
        f"{lowered} of {sending.sum()} satellites are backed off, by up to "
        f"{-10 * np.log10(kept.min()):.1f} dB"
    )
    if plan.scheme.takes_zones:
        errors = " and for the errors" if plan.flux_confidence else ""
        return f"precoded for; for what lay between the sample points{errors}, {back_off}"
    return f"this scheme does not precode for limits, so {back_off}"


def flux_lines(
    plan: Plan, precoder: SparsePrecoder, arrays: dict[str, np.ndarray]
) -> dict[str, str]:
    """How the limits are met, and the zones with the narrowest margins, each in its worst drop."""
    assert plan.zones
    peak = arrays["zone_peak_db"].max(0)
    margin = arrays["zone_margin_db"].min(0)
    over = arrays.get("zone_over_share", np.zeros((1, len(peak)))).max(0)
    lines = {"flux limits": _how_limits_are_met(plan, precoder, arrays["power_kept"])}
    for index in np.lexsort([margin, -over])[:_MOST_ZONES_PRINTED]:
        zone = plan.zones[index]
        found = f"peak {peak[index]:.2f}, margin {margin[index]:.2f} dB"
        if "flux_draws" in arrays:
            found += f"; over the limit in {over[index]:.1%} of {arrays['flux_draws']} draws"
        found = found if np.isfinite(peak[index]) else "no satellite sends there"
        lines[f"zone {zone.name!r}"] = f"limit {zone.limit_db:g} dBW/m²/MHz, {found}"
    if (more := len(plan.zones) - _MOST_ZONES_PRINTED) > 0:
        lines[f"{more} more zones"] = "have wider margins"
    if over.any() and plan.flux_confidence is None:
        lines["the hardware's errors"] = (
            "margins are for their mean; --flux-confidence 0.98 holds the limits in 98% of draws"
        )
    return lines

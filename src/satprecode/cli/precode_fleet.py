"""The part of ``satprecode precode`` that is for fleets, clusters and flux limits."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satprecode.channel_files.precoder_file import Result
from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.fleet import Fleet, FleetScheme, SparsePrecoder
from satprecode.fleet.flux import earth_places
from satprecode.fleet.messages import messages
from satprecode.fleet.precoder import busiest_antenna
from satprecode.fleet.rates import deliver
from satprecode.fleet.schemes import FLEET_SCHEMES, default_rounds
from satprecode.fleet_precoding import Outcome, Plan, precode_fleet
from satprecode.io.disk import writable_folder
from satprecode.nn import FleetNet
from satprecode.progress import progress_bar

_MOST_ZONES_PRINTED = 12


class Remarks(NamedTuple):
    """What a fleet's run adds to the printed figures, and to the output file."""

    lines: dict[str, str]
    arrays: dict[str, np.ndarray]


def map_file(args: argparse.Namespace, output: Path | None) -> Path | None:
    """Where the flux map goes: to ``--map``, or with zones beside the output."""
    if args.map is None:
        return output.with_name(f"{output.stem}_flux.png") if output and args.protect else None
    path = Path(args.map).expanduser()
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"{path}: the map's name must end in .png or .pdf")
    writable_folder(path.parent)
    return path


def _on_messages(
    fleet: Fleet, precoder: SparsePrecoder, plan: Plan, protected: bool
) -> dict[str, str]:
    network, rounds = getattr(plan.scheme, "network", None), plan.options.get("rounds")
    if isinstance(network, FleetNet):
        rounds, features = len(network.schedule(rounds, protected)), network.message_features
    elif plan.scheme in FLEET_SCHEMES.values():
        rounds, features = default_rounds(fleet, protected) if rounds is None else rounds, (0, 0)
    else:
        return {}
    each = messages(fleet, precoder, features)
    text = (
        f"{each.sent:.0f} numbers sent and {each.received:.0f} received in each of {rounds} "
        f"rounds; {each.bytes_in(rounds) / 1e3:.0f} kB in all"
    )
    return {"a satellite's messages": text + (", and those of the zones" if protected else "")}


def _on_flux(outcome: Outcome, plan: Plan) -> Remarks:
    assert plan.zones
    names, _, limits = (list(field) for field in zip(*plan.zones, strict=True))
    peak, kept = (np.stack([np.asarray(v[field]) for v in outcome.verdicts]) for field in (0, 1))
    sending = (outcome.precoder.start.diff() > 0).view(kept.shape).numpy()
    lowered = int(((kept < 1) & sending).sum())
    how = (
        f"{lowered} of {sending.sum()} satellites are turned down, by up to "
        f"{-10 * np.log10(kept.min()):.1f} dB"
    )
    if not plan.knows_limits:
        how = f"this scheme does not precode for limits, so {how}"
    else:
        how = (
            f"precoded for; for what lay between the sample points, {how}"
            if lowered
            else "precoded for"
        )
    lines = {
        "flux limits": how if lowered or plan.knows_limits else "met, with no satellite turned down"
    }
    margin = np.array(limits) - peak
    for zone in np.argsort(margin.min(0))[:_MOST_ZONES_PRINTED]:
        found = f"peak {peak[:, zone].max():.2f}, margin {margin[:, zone].min():.2f} dB"
        found = found if np.isfinite(peak[:, zone]).any() else "no satellite sends there"
        lines[f"zone {names[zone]!r}"] = f"limit {limits[zone]:g} dBW/m²/MHz, {found}"
    if (more := len(names) - _MOST_ZONES_PRINTED) > 0:
        lines[f"{more} more zones"] = "have wider margins"
    arrays = {"zone_id": np.array(names), "zone_limit_db": np.array(limits), "zone_peak_db": peak}
    return Remarks(lines, arrays | {"zone_margin_db": margin, "power_kept": kept})


def run_fleet(
    csi: CSI | Fleet, plan: Plan, args: argparse.Namespace, picture: Path | None
) -> tuple[Result, Remarks]:
    fleet = Fleet.of(csi)
    if plan.zones or picture:
        earth_places(fleet)
    with progress_bar(len(fleet), "precoding", "drop", delay=1.0 if len(fleet) > 1 else 1e9) as bar:
        outcome = precode_fleet(fleet, plan, bar.update)
    precoder = outcome.precoder
    expected, approximate = deliver(fleet, precoder, args.draws, args.seed)
    per_user: dict[str, Tensor] = {
        "rate": expected,
        "approx_rate": approximate,
        "power_w": precoder.user_power(),
    }
    present = fleet.present
    lines = {
        "mean rate of a user": (
            f"{expected[present].mean():.3f} bit/s/Hz (approximate: "
            f"{approximate[present].mean():.3f})"
        )
    }
    if outcome.promised is not None:
        per_user |= dict(
            zip(("promised_rate", "promised_approx_rate"), outcome.promised, strict=True)
        )
        promised = outcome.promised[:, present].mean(1)
        lines["promised by the clusters"] = (
            f"{promised[0]:.3f} bit/s/Hz (approximate: {promised[1]:.3f}), were each alone in the "
            "sky"
        )
    if isinstance(plan.scheme, FleetScheme):
        protected = plan.knows_limits and any(
            np.isfinite(v.peak_db).any() for v in outcome.verdicts
        )
        lines |= _on_messages(fleet, precoder, plan, protected)
    flux = _on_flux(outcome, plan) if plan.zones else Remarks({}, {})
    if picture:
        from satprecode.evaluation.figures.flux import draw_flux_map

        with torch.no_grad():
            draw_flux_map(picture, fleet[0], precoder[0], plan.zones or [])
        flux.lines["flux map"] = str(picture)
    return Result(per_user, precoder, busiest_antenna(fleet, precoder)), Remarks(
        lines | flux.lines, flux.arrays
    )

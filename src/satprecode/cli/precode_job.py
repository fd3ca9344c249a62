"""The work of ``satprecode precode``: read, precode, rate and write."""

import argparse
import math
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from satprecode._utils import limits
from satprecode._utils.checks import check_choice, check_number
from satprecode._utils.errors import InputError
from satprecode._utils.memory import empty_complex
from satprecode._utils.parallel import on_threads
from satprecode._utils.progress import progress_bar
from satprecode.api.clusters import cluster_batches, threads_for
from satprecode.api.fleets import fleet_batches
from satprecode.api.methods import scheme_of
from satprecode.api.plan import Plan, Result
from satprecode.api.precode import dispatch
from satprecode.cli import precode_criterion, precode_report
from satprecode.cli.arguments import import_modules
from satprecode.flux.exceedance import check_confidence
from satprecode.flux.zones import ZONE_OPTIONS, as_zones
from satprecode.fused import fused_kernels
from satprecode.io.channels.own_rates import rates_on_coefficients
from satprecode.io.channels.precoder_file import (
    check_precoder_fits,
    fits_dense,
    write_precoder_file,
)
from satprecode.io.channels.reading import Reading, file_model, read_file
from satprecode.io.channels.writing import TABLE_SUFFIXES, output_file
from satprecode.io.disk import writable_folder
from satprecode.io.import_report import import_reports
from satprecode.rates.amplifiers import antenna_loads
from satprecode.rates.delivery import deliver, deliver_by_stream
from satprecode.scenario import LinkBudget
from satprecode.scenario.channel_models import CHANNEL_MODELS
from satprecode.scenario.ground_points import earth_places
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.system.hardware import Hardware
from satprecode.system.sparse_precoder import SparsePrecoder
from satprecode.system.terminal import ONE_ANTENNA
from satprecode.waveform import phase_var_from_timing

_FLEET_OPTIONS = ("serving_satellites", "fairness", "rounds")


def _plan(args: argparse.Namespace) -> Plan:
    args.method = args.method or ("pricing" if args.criterion else "ms_wsr")
    scheme = scheme_of(args.method)
    options = {n: value for n in _FLEET_OPTIONS if (value := getattr(args, n)) is not None}
    if not scheme.takes_fleets and (others := [n for n in options if not scheme.takes_option(n)]):
        flag = others[0].replace("_", "-")
        raise InputError(f"--{flag} is for the fleet schemes, such as --method fleet_wsr")
    options = precode_criterion.with_criterion(args, scheme, options)
    zones = None
    if args.protect is not None:
        check_confidence(args.flux_confidence, True)
        reading = {name: getattr(args, f"zone_{name}") for name in ZONE_OPTIONS}
        reading["encoding"] = args.zone_encoding or args.encoding
        zones = as_zones(args.protect, args.flux_limit_db, "--zone-{name} {value}", **reading)
    promise = None if args.cluster_size is None else (args.draws, args.seed)
    more = {"warn": False, "name": args.method, "flux_confidence": args.flux_confidence}
    return Plan(scheme, options, args.polish, args.cluster_size, zones, promise, **more)


def _read(args: argparse.Namespace, hardware: Hardware, budget: LinkBudget, fleet: bool) -> Reading:
    array = None if args.array is None else limits.check_array(args.array, "--array")
    channel = check_choice("--channel", args.channel, CHANNEL_MODELS)
    carrier_ghz, phase_var = args.carrier_ghz, args.phase_var
    if args.timing_std_ps is not None:
        timing = check_number("--timing-std-ps", args.timing_std_ps, 0)
        carrier = 2.0 if carrier_ghz is None else carrier_ghz
        check_number("--carrier-ghz", carrier, 1e-3, 1e3)
        phase_var = phase_var_from_timing(timing * 1e-12, carrier * 1e9)
        # A carrier that only converts the timing error need not suit the channel model.
        lowest, highest = CHANNEL_MODELS[channel].band_ghz
        carrier_ghz = carrier_ghz if lowest <= (carrier_ghz or lowest) <= highest else None
    records = {"hardware": hardware, "csi_error": args.csi_error, "terminal": args.terminal}
    demand = precode_criterion.demand_of(args)
    model = file_model(channel, carrier_ghz, link_budget=budget, demand=demand, **records)
    names = ("power_dbm", "kind", "axes", "encoding", "sheet", "bandwidth_mhz", "chosen")
    options = {name: getattr(args, name) for name in names}
    return read_file(args.file, model, array=array, phase_var=phase_var, fleet=fleet, **options)


def _map_file(args: argparse.Namespace, output: Path | None) -> Path | None:
    """Where the flux map goes: to ``--map``, or with zones beside the output."""
    if args.map is None:
        return output.with_name(f"{output.stem}_flux.png") if output and args.protect else None
    path = Path(args.map).expanduser()
    if path.suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"{path}: the map's name must end in .png or .pdf")
    writable_folder(path.parent)
    return path


def _rated(
    args: argparse.Namespace, reading: Reading, part: CSI | Fleet, first: int, result: Result
) -> dict[str, Tensor]:
    """The figures of some drops, each with the drops or their streams along its first axis."""
    precoder = result.precoder
    dtype = torch.float32 if isinstance(part, Fleet) else torch.float64
    streams: dict[str, Tensor] = {}
    if part.terminal.is_plain:
        (rates,) = deliver(part, [precoder], args.draws, args.seed, first, dtype=dtype)
    else:
        rates, streams = deliver_by_stream(Fleet.of(part), precoder, args.draws, args.seed, first)
    figures = streams | {
        "rate": rates.expected,
        "approx_rate": rates.approximate,
        "power_w": precoder.user_power(),
        "busiest": antenna_loads(part, precoder).amax((1, 2)),
    }
    if result.promised is not None:
        figures["promised_rate"], figures["promised_approx_rate"] = result.promised
    if (channel := reading.data.coefficients) is not None and part.terminal == ONE_ANTENNA:
        own = [
            rates_on_coefficients(reading.csi[drop], channel[drop], weights, args.seed + drop)
            for drop, weights in enumerate(precoder.dense(), first)
        ]
        figures["on_coefficients"] = torch.stack([drop.sum() for drop in own])
    return figures


@fused_kernels()
def _precode_and_rate(
    args: argparse.Namespace, reading: Reading, system: Any, plan: Plan, as_fleet: bool, keep: bool
) -> tuple[dict[str, Tensor], Any, list[Result]]:
    """The figures, the precoder and each batch's result, from a few drops at a time.

    A cluster's weights are large, so there the precoder is None unless it is to be kept.
    """
    criterion = precode_criterion.rated_by(args, plan, system)
    threads = 1 if as_fleet else threads_for(plan.scheme, system.device)
    batches = fleet_batches(system, plan) if as_fleet else cluster_batches(system, threads)
    weights = empty_complex(system.precoder_shape, system.device) if keep and not as_fleet else None

    @torch.no_grad()
    def work(drops: slice) -> tuple[dict[str, Tensor], Result]:
        part = system[drops]
        result = dispatch(part, plan, drops.start)
        figures = _rated(args, reading, part, drops.start, result)
        if criterion and not result.solution:
            figures["criterion_value"] = criterion.value(part, result.precoder)
        if weights is not None:
            weights[drops] = result.precoder.dense()
        return figures, result if as_fleet else result._replace(precoder=None)

    plan.warn_of_the_request(system)
    rated, results = [], []
    delay = 1.0 if len(system) > 1 else math.inf
    with progress_bar(len(system), "precoding", "drop", delay=delay) as bar:
        for figures, result in on_threads(work, batches, threads):
            rated.append(figures)
            results.append(result)
            bar.update(len(figures["rate"]))
    plan.warn_of_the_results(system, results)
    precoder = SparsePrecoder.concat([one.precoder for one in results]) if as_fleet else weights
    return {name: torch.cat([one[name] for one in rated]) for name in rated[0]}, precoder, results


def job(args: argparse.Namespace, hardware: Hardware, budget: dict[str, Any]) -> None:
    import_modules(args.imports)
    with import_reports() as zone_files:
        plan = _plan(args)
    inputs = filter(None, [args.file, args.method, *(args.protect or ())])
    output = None if args.output is None else output_file(args.output, list(inputs))
    keeps_precoder = output is not None and output.suffix.lower() not in TABLE_SUFFIXES
    picture = _map_file(args, output)
    as_fleet = plan.needs_fleet or picture is not None
    reading = _read(args, hardware, LinkBudget(**budget), as_fleet)
    print(reading.summary(), reading.data.report, *zone_files, sep="\n", flush=True)

    system = Fleet.of(reading.csi) if as_fleet else reading.csi
    if plan.zones or picture:
        earth_places(system)
    if output and keeps_precoder and not as_fleet:
        check_precoder_fits(output, system.precoder_shape)
    figures, precoder, results = _precode_and_rate(
        args, reading, system, plan, as_fleet, keeps_precoder
    )

    flux = [check for result in results for check in result.flux]
    criterion = precode_criterion.rated_by(args, plan, system)
    per_drop = precode_criterion.criterion_arrays(criterion, figures, results)
    lines = precode_report.rate_lines(system, figures, precoder, as_fleet)
    lines |= precode_criterion.criterion_lines(system, figures, per_drop, args.bandwidth_mhz)
    arrays = {}
    if as_fleet:
        lines |= precode_report.message_lines(system, precoder, plan, flux)
        if plan.zones:
            arrays = precode_report.flux_arrays(plan.zones, flux)
            arrays |= precode_report.error_arrays(
                system, precoder, plan, args.flux_draws, args.seed
            )
            lines |= precode_report.flux_lines(plan, precoder, arrays)
        if picture:
            from satprecode.evaluation.figures.flux import draw_flux_map

            draw_flux_map(picture, system[0], precoder[0], plan.zones or [])
            lines["flux map"] = str(picture)
    if "on_coefficients" in figures:
        mean = figures["on_coefficients"].mean()
        lines["on its own coefficients"] = f"{mean:.2f} bit/s/Hz in all"
    if output is not None:
        per_user = {name: values for name, values in figures.items() if values.ndim == 2}
        of_streams = (name for name in figures if name.startswith(("stream_", "combiner")))
        arrays |= {name: figures[name].numpy() for name in of_streams}
        sparse = args.sparse or (as_fleet and not fits_dense(system.precoder_shape))
        form = write_precoder_file(
            output, reading.data.ids, per_user, precoder, sparse, system, arrays, per_drop
        )
        lines["written to"] = f"{output}{form}"
    print(
        f"{args.method}: {len(system)} drop{'s' * (len(system) > 1)}, K={system.num_users}, "
        f"S={system.num_satellites}, {system.array[0]}x{system.array[1]} array, "
        f"hardware: {system.hardware}"
        + (f", CSI error: {system.csi_error}" if system.csi_error else "")
        + (f", terminal: {system.terminal}" if system.terminal != ONE_ANTENNA else "")
    )
    print("\n".join(f"{name:25} {text}" for name, text in lines.items()))

"""The work of ``satprecode precode``: read, precode, rate and write."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import torch

from satprecode import limits
from satprecode.channel_files.own_rates import rates_on_coefficients
from satprecode.channel_files.precoder_file import (
    Result,
    check_precoder_fits,
    fits_dense,
    write_precoder_file,
)
from satprecode.channel_files.reading import Reading, file_model, read_file
from satprecode.channel_files.writing import TABLE_SUFFIXES, output_file
from satprecode.checks import check_choice, check_number
from satprecode.cli.arguments import import_modules
from satprecode.cli.precode_fleet import Remarks, map_file, run_fleet
from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.fleet import FleetScheme, SparsePrecoder
from satprecode.fleet_precoding import Plan, check_plan
from satprecode.flux.zones import read_zones
from satprecode.hardware import Hardware
from satprecode.io.account import accounts
from satprecode.memory import empty_complex
from satprecode.methods import load_method, precode_chunks
from satprecode.precoding.delivery import deliver
from satprecode.precoding.payload.amplifiers import antenna_loads
from satprecode.progress import progress_bar
from satprecode.scenario import LinkBudget
from satprecode.scenario.channel_models import CHANNEL_MODELS
from satprecode.waveform import phase_var_from_timing

_FLEET_OPTIONS = ("serving_satellites", "fairness", "rounds")


def _plan(args: argparse.Namespace) -> Plan:
    scheme = load_method(args.method)
    options = {
        name: getattr(args, name) for name in _FLEET_OPTIONS if getattr(args, name) is not None
    }
    if options and not isinstance(scheme, FleetScheme):
        flag = next(iter(options)).replace("_", "-")
        raise InputError(f"--{flag} is for the fleet schemes, such as --method fleet_wsr")
    zones = None
    if args.protect is not None:
        zones = read_zones(
            args.protect, args.flux_limit_db, encoding=args.encoding, columns=args.zone_columns
        )
    promise = None if args.cluster_size is None else (args.draws, args.seed)
    plan = Plan(scheme, options, args.polish, args.cluster_size, zones, promise)
    check_plan(plan)
    return plan


def _read(args: argparse.Namespace, hardware: Hardware, budget: LinkBudget, fleet: bool) -> Reading:
    array = None if args.array is None else limits.check_array(args.array, "--array")
    carrier_ghz, phase_var = args.carrier_ghz, args.phase_var
    if args.timing_std_ps is not None:
        timing = check_number("--timing-std-ps", args.timing_std_ps, 0)
        carrier = check_number(
            "--carrier-ghz", 2.0 if carrier_ghz is None else carrier_ghz, 1e-3, 1e3
        )
        phase_var = phase_var_from_timing(timing * 1e-12, carrier * 1e9)
        # A carrier that only converts the timing error need not suit the channel model.
        lowest, highest = CHANNEL_MODELS[
            check_choice("--channel", args.channel, CHANNEL_MODELS)
        ].band_ghz
        carrier_ghz = carrier_ghz if lowest <= (carrier_ghz or lowest) <= highest else None
    model = file_model(
        budget, hardware, check_choice("--channel", args.channel, CHANNEL_MODELS), carrier_ghz
    )
    options = {
        name: getattr(args, name) for name in ("power_dbm", "kind", "axes", "encoding", "sheet")
    }
    return read_file(args.file, model, array=array, phase_var=phase_var, fleet=fleet, **options)


def _on_coefficients(reading: Reading, first: int, weights: torch.Tensor, seed: int) -> list[float]:
    """The sum rates of some drops on the file's own coefficients, if it has any."""
    channel = reading.data.coefficients
    return [
        float(rates_on_coefficients(reading.csi[drop], channel[drop], one, seed + drop).sum())
        for drop, one in enumerate(weights, first)
        if channel is not None
    ]


def _run_cluster(
    reading: Reading, plan: Plan, args: argparse.Namespace, keep_in: Path | None, own: list[float]
) -> Result:
    csi, precoder = reading.csi, None
    if keep_in is not None:
        check_precoder_fits(keep_in, csi.precoder_shape)
        precoder = empty_complex(csi.precoder_shape, csi.device)
    expected, approximate, power = torch.zeros(3, len(csi), csi.num_users, dtype=torch.float64)
    busiest = torch.zeros(len(csi), dtype=torch.float64)

    def measure(first: int, chunk: CSI, weights: torch.Tensor) -> int:
        rows = slice(first, first + len(chunk))
        (got,) = deliver(chunk, [weights], args.draws, args.seed, first, dtype=torch.float64)
        expected[rows], approximate[rows], power[rows] = *got[:2], got.power.sum(1)
        busiest[rows] = antenna_loads(chunk, weights).amax((1, 2))
        if precoder is not None:
            precoder[rows] = weights
        own.extend(_on_coefficients(reading, first, weights, args.seed))
        return len(chunk)

    with progress_bar(len(csi), "precoding", "drop", delay=1.0) as bar:
        for drops in precode_chunks(csi, plan.scheme, measure, plan.polish, {}):
            bar.update(drops)
    return Result(
        {"rate": expected, "approx_rate": approximate, "power_w": power}, precoder, busiest
    )


def _figures(csi: Any, result: Result) -> dict[str, str]:
    expected, approximate, power = (
        result.per_user[name] for name in ("rate", "approx_rate", "power_w")
    )
    limit = float(csi.power_w.sum())
    rates = f"{expected.sum(1).mean():.2f} bit/s/Hz (approximate: {approximate.sum(1).mean():.2f})"
    low = np.quantile(expected[csi.present].numpy(), 0.05)
    return {
        "sum rate": rates,
        "5th-percentile user rate": f"{low:.2f} bit/s/Hz",
        "power used": f"{power.sum() / limit if limit else 0:.1%} of the limits",
        "busiest antenna": f"{result.busiest.max():.2f} times an equal share",
    }


def job(args: argparse.Namespace, hardware: Hardware, budget: dict[str, Any]) -> None:
    import_modules(args.imports)
    with accounts() as zone_files:
        plan = _plan(args)
    inputs = filter(None, [args.file, args.method, args.protect])
    output = None if args.output is None else output_file(args.output, list(inputs))
    keep_in = output if output and output.suffix.lower() not in TABLE_SUFFIXES else None
    picture = map_file(args, output)
    on_lists = bool(
        isinstance(plan.scheme, FleetScheme) or plan.cluster_size or plan.zones or picture
    )
    reading = _read(args, hardware, LinkBudget(**budget), on_lists)
    print(reading.summary(), reading.data.account, *zone_files, sep="\n", flush=True)
    csi, remarks, own = reading.csi, Remarks({}, {}), list[float]()
    if on_lists:
        result, remarks = run_fleet(csi, plan, args, picture)
        for drop in range(len(csi) if reading.data.kind == "coefficients" else 0):
            assert isinstance(result.precoder, SparsePrecoder)
            own += _on_coefficients(reading, drop, result.precoder[drop].dense(), args.seed)
    else:
        result = _run_cluster(reading, plan, args, keep_in, own)
    lines = _figures(csi, result) | remarks.lines
    if own:
        lines["on its own coefficients"] = f"{np.mean(sorted(own)):.2f} bit/s/Hz in all"

    if output is not None:
        precoder, shape = (
            result.precoder,
            (len(csi), csi.num_satellites, csi.num_antennas, csi.num_users),
        )
        if (
            keep_in
            and isinstance(precoder, SparsePrecoder)
            and not args.sparse
            and fits_dense(shape)
        ):
            precoder = precoder.dense()
        elif args.sparse and isinstance(precoder, torch.Tensor):
            precoder = SparsePrecoder.of(precoder)
        write_precoder_file(
            output,
            reading.data.ids,
            result._replace(precoder=precoder),
            csi.hardware,
            remarks.arrays,
        )
        lines["written to"] = f"{output}" + ", as a sparse precoder" * bool(
            keep_in and isinstance(precoder, SparsePrecoder)
        )
    print(
        f"{args.method}: {len(csi)} drop{'s' * (len(csi) > 1)}, K={csi.num_users}, "
        f"S={csi.num_satellites}, {csi.array[0]}x{csi.array[1]} array, hardware: {csi.hardware}"
    )
    print("\n".join(f"{name:25} {text}" for name, text in lines.items()))

"""Compute precoders for a file of angles, positions or coefficients, and print their rates."""

import argparse
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError, warn
from satprecode.cli.arguments import Parser
from satprecode.system.csi_error import CsiError
from satprecode.system.hardware import IDEAL, as_hardware
from satprecode.system.terminal import as_terminal

_BUDGET = {
    "element_gain_dbi": "gain of an array element (default 6)",
    "receive_gain_dbi": "gain of a handset (default 0)",
    "noise_figure_db": "of a handset, where the file has no noise_dbm (default 7)",
    "bandwidth_hz": "of one subcarrier, for that noise and for the flux density (default 30000)",
}
# The fields of `Terminal` and of `CsiError`, with their flags.
_TERMINAL = {"array": "terminal_array", "receiver": "receiver", "dish_gain_dbi": "dish_gain_dbi"}
_CSI_ERROR = {
    "angle_deg": "angle_error_deg",
    "position_km": "position_error_km",
    "gain_db": "link_gain_error_db",
    "keep_mean_gain": "keep_mean_gain",
    "phase_var": "phase_var_error",
    "k_factor_db": "k_factor_error_db",
}


def _given(args: argparse.Namespace, flags: Mapping[str, str]) -> dict[str, Any]:
    """The values of those flags that the user gave, by their fields."""
    return {name: v for name, flag in flags.items() if (v := getattr(args, flag)) is not None}


def _add_hardware(parser: Parser) -> None:
    def number_or_none(text: str) -> float | None:
        return None if text.lower() in ("none", "null") else float(text)

    def name_or_none(text: str) -> str | None:
        return None if text.lower() in ("none", "null") else text

    def count_or_none(text: str) -> int | None:
        if text.lower() in ("none", "null"):
            return None
        if not text.lstrip("-").isdecimal():
            raise argparse.ArgumentTypeError(f"must be one whole number, such as 7, not {text!r}")
        return int(text)

    group = parser.add_argument_group("hardware", "Each setting overrides the preset's.")
    group.add_argument("--hardware", help="ideal (default) or practical")
    settings: dict[str, tuple[Callable[[str], object], str]] = {
        "antenna-headroom-db": (number_or_none, "an antenna's limit over an equal share, or none"),
        "gain-error-db": (float, "standard deviation of each element's gain"),
        "phase-error-deg": (float, "standard deviation of each element's phase"),
        "pointing-error-deg": (float, "standard deviation of the attitude, about each axis"),
        "mcs": (name_or_none, "MCS table: 64qam, 256qam, or none for Shannon rates"),
        "gap-db": (float, "of that table from Shannon's thresholds (default 2)"),
        "element": (str, "pattern: flat (default), cosine or 3gpp"),
        "spacing": (float, "between elements, in wavelengths (default 0.5)"),
        "beam-ports": (count_or_none, "m, to make each beam from m×m DFT beams; or none (default)"),
    }
    for name, (kind, text) in settings.items():
        group.add_argument(f"--{name}", type=kind, default=argparse.SUPPRESS, help=text)


def _add_terminal(parser: Parser) -> None:
    add = parser.add_argument_group("terminal", "One antenna by default.").add_argument
    add("--terminal-array", metavar="ROWSxCOLUMNS", help="each user's antennas, such as 2x2")
    add("--receiver", help="beam (default), or with a stream from each satellite mmse or sic")
    add("--terminal", choices=["vsat"], help="the dish of 3GPP, with its own noise")
    add("--dish-gain-dbi", type=float, help="a dish of this peak gain")


def _add_csi_error(parser: Parser) -> None:
    group = parser.add_argument_group("imperfect CSI", "The first three are standard deviations.")
    add = functools.partial(group.add_argument, type=float)
    add("--angle-error-deg", help="of each link's direction, in each of two axes")
    add("--position-error-km", help="of each user's position, northwards and eastwards")
    add("--link-gain-error-db", help="of each link's mean gain; it adds power on average")
    group.add_argument(
        "--keep-mean-gain", action="store_const", const=True, help="take that power off again"
    )
    add("--phase-var-error", help="the true phase variance less the file's, in rad²")
    add("--k-factor-error-db", help="the true K-factor less the file's")


def _add_criterion(parser: Parser) -> None:
    group = parser.add_argument_group("criteria and demands", "--method pricing aims at any.")
    group.add_argument(
        "--criterion", help="sum_rate (default), max_min, min_power, met_demand, energy_efficiency"
    )
    demand = functools.partial(group.add_mutually_exclusive_group().add_argument, type=float)
    demand("--demand", help="in bit/s/Hz, of each user for whom the file has none")
    demand("--demand-mbit-s", help="the same in Mbit/s")
    add = functools.partial(group.add_argument, type=float)
    add("--bandwidth-mhz", help="the whole band, for demands and rates in Mbit/s")
    add("--amplifier-efficiency", help="for energy_efficiency (default 0.3)")
    add("--circuit-power-w", help="likewise, of a satellite (default a tenth of its limit)")
    add("--tolerance", help="the gap at which pricing stops max_min and min_power (default 0.001)")
    add("--max-iterations", type=int, metavar="N", help="of pricing (default 500)")


def _add_fleet(parser: Parser) -> None:
    add = parser.add_argument_group("fleets and flux limits").add_argument
    count = functools.partial(add, type=int, metavar="N")
    number = functools.partial(add, type=float)
    name = functools.partial(add, metavar="NAME")
    count("--serving-satellites", help="the most that carry one user's data (default 5)")
    number(
        "--fairness",
        help="of ms_wsr or a fleet scheme: 0 (default) is the sum rate, 1 proportional fairness",
    )
    count("--rounds", help="of messages, for a fleet scheme")
    count("--cluster-size", help="run any other scheme cluster by cluster")
    add("--sparse", action="store_true", help="write only the beams that are sent")
    add(
        "--protect",
        action="append",
        metavar="ZONES",
        help="where the flux is limited: a table, GeoJSON, KML, GPX, Shapefile or GeoPackage; "
        "repeat it for several files",
    )
    number("--flux-limit-db", help="in dBW/m²/MHz, for zones that have none (default -109)")
    add(
        "--zone-columns",
        metavar="NAMES",
        help="of a table of zones without a header, such as name,lat,lon",
    )
    name("--zone-sheet", help="of a workbook, if several hold zones")
    name("--zone-layer", help="of a GeoPackage, if not all its layers are zones")
    name("--zone-encoding", help="of the zones, if it differs from --encoding")
    add(
        "--zone-long-edges",
        choices=["short", "literal"],
        help="whether an edge over 180° of longitude crosses the date line, or runs as written",
    )
    number(
        "--flux-confidence",
        metavar="SHARE",
        help="hold each limit in this share of the draws of the hardware's errors, such as 0.98",
    )
    count(
        "--flux-draws",
        help="of the errors, to count how often a zone is over its limit (default 200 or more)",
    )
    add(
        "--map",
        metavar="FILE",
        help="a .png or .pdf map of the flux density; with zones, by default beside --output",
    )


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("precode", __doc__)
    add = parser.add_argument
    add("file", metavar="FILE")
    add(
        "--method",
        help="steered, ss_m, ss_wm, ms_sepwm, rzf, ms_jowm, ms_jocdwm, ms_wsr (default), dtn, "
        "gnn, tenn, beamnet, beamnet_fair, or a checkpoint; for a fleet, fleet_wsr, fleetnet, "
        "fleetnet_1, fleetnet_0, coordinated, tapered or steered_pc; for any criterion, pricenet "
        "or pricing, which is the default with --criterion",
    )
    add("--power-dbm", type=float, help="per satellite, where the file has none (default 35)")
    phase = parser.add_mutually_exclusive_group().add_argument
    phase("--phase-var", type=float, help="in rad², where the file has none (default 0.5)")
    phase("--timing-std-ps", type=float, help="the timing error that causes it, in picoseconds")
    add("--carrier-ghz", type=float, help="for --timing-std-ps and --channel (default 2)")
    add("--channel", default="quadriga_urban", help="the model of gains that positions lack")
    add("--array", metavar="ROWSxCOLUMNS", help="(default 10x10; for coefficients, a square)")
    add("--axes", help="the order of the arrays' axes, such as user,satellite,drop")
    add("--kind", help="angles, positions or coefficients, if the file holds several")
    add("--sheet", help="of a workbook, if several hold links")
    add("--output", help="a .npz or .mat file, or a .csv or .tsv file of the rates alone")
    add("--polish", type=int, default=0, metavar="N", help="improve by N iterations of ms_wsr")
    add("--draws", type=int, default=1000, help="Monte Carlo draws a drop (default 1000)")
    add("--seed", type=int, default=0, help="of those draws (default 0)")
    add("--encoding", help="of a table in a legacy code page, such as cp1251")
    for name, text in _BUDGET.items():
        add(f"--{name.replace('_', '-')}", type=float, help=text)
    _add_criterion(parser)
    _add_fleet(parser)
    _add_hardware(parser)
    _add_terminal(parser)
    _add_csi_error(parser)
    parser.add_imports()
    return parser.parse_args(arguments)


def run(arguments: Sequence[str]) -> None:
    args = _parse(arguments)
    for name, least in (("draws", 1), ("seed", 0), ("polish", 0)):
        check_int(f"--{name}", getattr(args, name), least)
    for name in ("serving_satellites", "cluster_size", "flux_draws"):
        if getattr(args, name) is not None:
            check_int(f"--{name.replace('_', '-')}", getattr(args, name), 1)
    for name, value in vars(args).items():
        if name.startswith(("flux_", "zone_")) and value is not None and args.protect is None:
            raise InputError(f"--{name.replace('_', '-')} goes with --protect ZONES")
    given = {name: getattr(args, name) for name in vars(IDEAL) if hasattr(args, name)}
    hardware = as_hardware(args.hardware).replace(**given)
    if hardware.element == "3gpp" and args.element_gain_dbi is not None:
        warn("--element 3gpp has its own gain, which takes the place of --element-gain-dbi")
    errors = _given(args, _CSI_ERROR)
    budget = {n: getattr(args, n) for n in _BUDGET if getattr(args, n) is not None}
    args.csi_error = CsiError(**errors)
    args.chosen = [*given, *errors, *budget, *(["hardware"] if args.hardware else [])]
    flags = _given(args, _TERMINAL)
    args.chosen += [*flags, *(["terminal"] if args.terminal else [])]
    args.terminal = as_terminal(args.terminal).replace(**flags)
    if args.terminal.noise_temperature_k and args.noise_figure_db is not None:
        raise InputError(
            "--terminal vsat has its own noise; with --noise-figure-db use --dish-gain-dbi"
        )

    # PyTorch loads only once the flags are known to be right.
    from satprecode.cli.precode_job import job

    job(args, hardware, budget)

"""Compute precoders for a file of angles, positions or coefficients, and print their rates."""

import argparse
from collections.abc import Callable, Sequence

from satprecode.checks import check_choice, check_int, check_number
from satprecode.cli.arguments import Parser, import_modules
from satprecode.hardware import IDEAL, Hardware

_BUDGET = {
    "element_gain_dbi": "gain of an array element (default 6)",
    "receive_gain_dbi": "gain of a handset (default 0)",
    "noise_figure_db": "of a handset, where the file has no noise_dbm (default 7)",
    "bandwidth_hz": "of that noise (default 30000)",
}


def _add_hardware(parser: Parser) -> None:
    def number_or_none(text: str) -> float | None:
        return None if text.lower() in ("none", "null") else float(text)

    def name_or_none(text: str) -> str | None:
        return None if text.lower() in ("none", "null") else text

    group = parser.add_argument_group("hardware", "Each setting overrides the preset's.")
    group.add_argument("--hardware", default="ideal", help="ideal (default) or practical")
    settings: dict[str, tuple[Callable[[str], object], str]] = {
        "antenna-headroom-db": (number_or_none, "an antenna's limit over an equal share, or none"),
        "gain-error-db": (float, "standard deviation of each element's gain"),
        "phase-error-deg": (float, "standard deviation of each element's phase"),
        "pointing-error-deg": (float, "standard deviation of the attitude, about each axis"),
        "mcs": (name_or_none, "modulation table: 64qam, 256qam, or none for Shannon rates"),
        "gap-db": (float, "of that table from Shannon's thresholds (default 2)"),
        "element": (str, "pattern: flat (default), cosine or 3gpp"),
        "spacing": (float, "between elements, in wavelengths (default 0.5)"),
    }
    for name, (kind, text) in settings.items():
        group.add_argument(f"--{name}", type=kind, default=argparse.SUPPRESS, help=text)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("precode", __doc__)
    add = parser.add_argument
    add("file", metavar="FILE")
    add(
        "--method",
        default="ms_wsr",
        help="steered, ss_m, ss_wm, ms_sepwm, rzf, ms_jowm, ms_jocdwm, ms_wsr (default), dtn, "
        "beamnet, beamnet_fair, or a checkpoint",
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
    _add_hardware(parser)
    parser.add_imports()
    return parser.parse_args(arguments)


def run(arguments: Sequence[str]) -> None:
    args = _parse(arguments)
    for name, least in (("draws", 1), ("seed", 0), ("polish", 0)):
        check_int(f"--{name}", getattr(args, name), least)
    given = {name: getattr(args, name) for name in vars(IDEAL) if hasattr(args, name)}
    hardware = Hardware.preset(args.hardware).replace(**given)

    import numpy as np
    import torch

    from satprecode import limits
    from satprecode.channel_files.precoder_file import check_precoder_fits, write_precoder_file
    from satprecode.channel_files.reading import file_model, read_file
    from satprecode.channel_files.writing import TABLE_SUFFIXES, output_file
    from satprecode.csi import CSI
    from satprecode.memory import empty_complex
    from satprecode.precoding.delivery import deliver
    from satprecode.precoding.payload.amplifiers import antenna_loads
    from satprecode.progress import progress_bar
    from satprecode.scenario import LinkBudget
    from satprecode.scenario.channel_models import CHANNEL_MODELS
    from satprecode.schemes import load_method, precode_chunks
    from satprecode.waveform import phase_var_from_timing

    import_modules(args.imports)
    array = None if args.array is None else limits.check_array(args.array, "--array")
    scheme = load_method(args.method)
    budget = LinkBudget(**{n: getattr(args, n) for n in _BUDGET if getattr(args, n) is not None})
    if args.timing_std_ps is not None:
        timing = check_number("--timing-std-ps", args.timing_std_ps, 0)
        carrier = check_number(
            "--carrier-ghz", 2.0 if args.carrier_ghz is None else args.carrier_ghz, 1e-3, 1e3
        )
        args.phase_var = phase_var_from_timing(timing * 1e-12, carrier * 1e9)
    output = None if args.output is None else output_file(args.output, [args.file, args.method])
    # A carrier that only converts the timing error need not suit the channel model.
    lowest, highest = CHANNEL_MODELS[
        check_choice("--channel", args.channel, CHANNEL_MODELS)
    ].band_ghz
    for_timing = (
        args.timing_std_ps is not None and not lowest <= (args.carrier_ghz or lowest) <= highest
    )
    model = file_model(budget, hardware, args.channel, None if for_timing else args.carrier_ghz)
    options = ("power_dbm", "phase_var", "kind", "axes", "encoding", "sheet")
    csi, data, _ = reading = read_file(
        args.file, model, array=array, **{n: getattr(args, n) for n in options}
    )
    print(reading.summary(), flush=True)
    precoder = None
    if output is not None and output.suffix.lower() not in TABLE_SUFFIXES:
        check_precoder_fits(output, csi.precoder_shape)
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
        return len(chunk)

    with progress_bar(len(csi), "precoding", "drop", delay=1.0) as bar:
        for drops in precode_chunks(csi, scheme, measure, args.polish, {}):
            bar.update(drops)
    if output is not None:
        per_user = {"rate": expected, "approx_rate": approximate, "power_w": power}
        write_precoder_file(output, data.ids, per_user, precoder, csi.hardware)

    fifth = np.quantile(expected[csi.present].numpy(), 0.05)
    limit = float(csi.power_w.sum())
    print(
        f"{args.method}: {len(csi)} drop{'s' * (len(csi) > 1)}, K={csi.num_users}, "
        f"S={csi.num_satellites}, {csi.array[0]}x{csi.array[1]} array, hardware: {csi.hardware}\n"
        f"sum rate                  {expected.sum(1).mean():.2f} bit/s/Hz "
        f"(approximate: {approximate.sum(1).mean():.2f})\n"
        f"5th-percentile user rate  {fifth:.2f} bit/s/Hz\n"
        f"power used                {power.sum() / limit if limit else 0:.1%} of the limits\n"
        f"busiest antenna           {busiest.max():.2f} times an equal share"
    )
    if output is not None:
        print(f"written to                {output}")

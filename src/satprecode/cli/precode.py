"""Compute precoders for a CSI file (.mat, .npz, CSV or TSV), and print the rates they give."""

import argparse
from collections.abc import Sequence

from satprecode.cli.arguments import Parser, import_modules
from satprecode.errors import check_int, check_number

_BUDGET = {
    "element_gain_dbi": "gain of an array element (default 6)",
    "receive_gain_dbi": "gain of a handset (default 0)",
    "noise_figure_db": "of a handset, where the file has no noise_dbm (default 7)",
    "bandwidth_hz": "of that noise (default 30000)",
}


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = Parser("precode", __doc__)
    add = parser.add_argument
    add("file", metavar="FILE")
    add(
        "--method",
        default="ms_wsr",
        help="ss_m, ss_wm, ms_sepwm, ms_jowm, ms_jocdwm, ms_wsr (default), dtn, beamnet, "
        "beamnet_fair, or a checkpoint",
    )
    add("--power-dbm", type=float, help="per satellite, where the file has none (default 35)")
    phase = parser.add_mutually_exclusive_group().add_argument
    phase("--phase-var", type=float, help="in rad², where the file has none (default 0.5)")
    phase("--timing-std-ps", type=float, help="the timing error that causes it, in picoseconds")
    add("--carrier-ghz", type=float, default=2.0, help="for --timing-std-ps (default 2)")
    add("--array", default="10x10", metavar="ROWSxCOLUMNS", help="(default 10x10)")
    add("--output", help="a .npz or .mat file, or a .csv or .tsv file of the rates alone")
    add("--polish", type=int, default=0, metavar="N", help="improve by N iterations of ms_wsr")
    add("--draws", type=int, default=1000, help="Monte Carlo draws a drop (default 1000)")
    add("--seed", type=int, default=0, help="of those draws (default 0)")
    add("--encoding", help="of a table in a legacy code page, such as cp1251")
    for name, text in _BUDGET.items():
        add(f"--{name.replace('_', '-')}", type=float, help=text)
    parser.add_imports()
    return parser.parse_args(arguments)


def run(arguments: Sequence[str]) -> None:
    args = _parse(arguments)
    for name, least in (("draws", 1), ("seed", 0), ("polish", 0)):
        check_int(f"--{name}", getattr(args, name), least)

    import numpy as np
    import torch

    from satprecode import limits
    from satprecode.csi import CSI
    from satprecode.io.csi_file import TABLE_SUFFIXES, output_file, read_channels, to_csi
    from satprecode.io.results import empty_precoder, write_results
    from satprecode.methods import load_method, precode_chunks
    from satprecode.precoding.beams import response
    from satprecode.precoding.rates import mean_powers, simulate_rates
    from satprecode.progress import progress_bar
    from satprecode.scenario import LinkBudget
    from satprecode.waveform import phase_var_from_timing

    import_modules(args.imports)
    array, scheme = limits.check_array(args.array, "--array"), load_method(args.method)
    budget = LinkBudget(**{n: getattr(args, n) for n in _BUDGET if getattr(args, n) is not None})
    if args.timing_std_ps is not None:
        timing = check_number("--timing-std-ps", args.timing_std_ps, 0)
        carrier = check_number("--carrier-ghz", args.carrier_ghz, 1e-3, 1e3)
        args.phase_var = phase_var_from_timing(timing * 1e-12, carrier * 1e9)
    output = None if args.output is None else output_file(args.output, [args.file, args.method])
    data = read_channels(args.file, args.encoding)
    csi = to_csi(data, args.power_dbm, args.phase_var, array, budget)
    keep = output is not None and output.suffix.lower() not in TABLE_SUFFIXES
    precoder = empty_precoder(csi, output) if keep else None

    expected, approximate, power = torch.zeros(3, len(csi), csi.num_users, dtype=torch.float64)

    def measure(first: int, chunk: CSI, weights: torch.Tensor) -> int:
        rows, reply = slice(first, first + len(chunk)), response(chunk, weights)
        expected[rows] = simulate_rates(chunk, [reply], args.draws, args.seed, first)[0]
        approximate[rows], power[rows] = mean_powers(chunk, reply).rate, reply.power.sum(1)
        if precoder is not None:
            precoder[rows] = weights
        return len(chunk)

    with progress_bar(len(csi), "precoding", "drop", delay=1.0) as bar:
        for drops in precode_chunks(csi, scheme, measure, args.polish, {}):
            bar.update(drops)
    if output is not None:
        per_user = {"rate": expected, "approx_rate": approximate, "power_w": power}
        write_results(output, data.ids, per_user, precoder)

    fifth = np.quantile(expected[csi.present].numpy(), 0.05)
    limit = float(csi.power_w.sum())
    print(
        f"{args.method}: {len(csi)} drop{'s' * (len(csi) > 1)}, K={csi.num_users}, "
        f"S={csi.num_satellites}, {array[0]}x{array[1]} array\n"
        f"sum rate                  {expected.sum(1).mean():.2f} bit/s/Hz "
        f"(approximate: {approximate.sum(1).mean():.2f})\n"
        f"5th-percentile user rate  {fifth:.2f} bit/s/Hz\n"
        f"power used                {power.sum() / limit if limit else 0:.1%} of the limits"
    )
    if output is not None:
        print(f"written to                {output}")

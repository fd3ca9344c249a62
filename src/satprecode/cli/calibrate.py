"""Compare the link model with the calibration cases 9 and 10 of 3GPP TR 38.821."""

from collections.abc import Sequence

from satprecode.cli.arguments import Parser


def run(arguments: Sequence[str]) -> None:
    Parser("calibrate", __doc__).parse_args(arguments)

    from satprecode.service.calibration import CASES, PERCENTILES, calibrated_sinr

    print(f"{'SINR in dB':22}" + "".join(f"{percent:>6}%" for percent in PERCENTILES))
    for number, case in CASES.items():
        ours = calibrated_sinr(case)
        rows = (("3GPP", case.sinr_db), ("satprecode", ours), ("difference", ours - case.sinr_db))
        for name, values in rows:
            print(f"{f'case {number}, {name}':22}" + "".join(f"{value:7.1f}" for value in values))

import warnings

import numpy as np
import pytest

from satprecode import Hardware, InputError, SatprecodeWarning, approximate_rates, read_csi
from satprecode.evaluation import read_results
from tests.support import ROOT, assert_close, smoke

EXAMPLE = ROOT / "data" / "example_drops.csv"
SMALL = ["scenario.num_users=6", "scenario.num_satellites=2", "scenario.array=3x4"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gain_error_db", -1),
        ("phase_error_deg", float("nan")),
        ("pointing_error_deg", "small"),
        ("mcs", "1024qam"),
        ("antenna_headroom_db", -300),
        ("gap_db", -1),
        ("spacing", 0),
        ("element", "dipole"),
    ],
)
def test_senseless_values_are_refused_by_name(failing_cli, name, value):
    with pytest.raises(InputError, match=name):
        Hardware(**{name: value})
    assert failing_cli("evaluate", f"hardware.{name}={value}").refused(name)
    flag = name.replace("_", "-")
    assert failing_cli("precode", EXAMPLE, f"--{flag}={value}").refused(name.split("_")[0])


def test_precode_takes_a_preset_and_overrides_and_records_them(cli):
    flags = [
        "--hardware",
        "practical",
        "--mcs",
        "none",
        "--pointing-error-deg",
        "1",
        "--draws",
        "64",
    ]
    out = cli("precode", EXAMPLE, "--method", "rzf", *flags, "--output", "out.npz").out
    hardware = Hardware(0, 0.5, 5, 1)
    with np.load("out.npz") as result:
        assert result["hardware"] == str(hardware) and "1.00 times an equal share" in out
        rates = approximate_rates(read_csi(EXAMPLE, hardware=hardware), result["precoder"])
        assert_close(result["approx_rate"].sum(), rates.sum(), 0.03)


@pytest.mark.renders
def test_the_hardware_study(cli, tmp_path):
    left_out = [
        f"~study.figures.{name}" for name in ("gain_error", "phase_error", "pointing_error")
    ]
    arguments = ["study=hardware", "schemes=[ms_wsr]", "drops=2", "draws=16", *SMALL, *left_out]
    cli("evaluate", *arguments, "hydra.run.dir=run")
    rows = read_results("run/report/results.csv")
    practical = rows[(rows.figure == "practical") & (rows.x == 50)].set_index(["metric", "scheme"])
    assert set(practical.hardware) == {"practical"}
    assert practical.value["peak_antenna_load"].max() < 1 + 1e-9
    assert (
        practical.value["approx_sum_rate", "ms_wsr"]
        > practical.value["approx_sum_rate", "ms_wsr (blind)"]
    )
    assert (tmp_path / "run/report/antenna_loads.png").exists()


@pytest.mark.parametrize("model", ["dtn", "beamnet"])
def test_training_on_real_hardware(cli, model):
    cli(
        *smoke(
            "run",
            f"model={model}",
            "hardware=practical",
            "hardware.spacing=0.6",
            "trainer.max_steps=2",
        )
    )
    rows = read_results("run/report/results.csv")
    assert rows.hardware.str.contains("spacing=0.6").all()
    assert rows.value[rows.metric == "peak_antenna_load"].max() < 1 + 1e-9


def test_the_variance_of_phase_that_a_pointing_error_makes():
    hardware = Hardware(pointing_error_deg=2, spacing=0.7)
    tilt = np.radians(2) * np.random.default_rng(0).normal(size=(20_000, 2))
    phase = 2 * np.pi * 0.7 * tilt @ np.indices((4, 9)).reshape(2, -1)
    assert hardware.pointing_variance((4, 9)) == pytest.approx(phase.var(1).mean(), rel=0.03)
    with warnings.catch_warnings(action="error"):
        hardware.warn_if_beyond_model((2, 2))
    with pytest.warns(SatprecodeWarning, match="pointing_error_deg with a 4x9 array is too large"):
        hardware.warn_if_beyond_model((4, 9))
    with pytest.warns(SatprecodeWarning, match="phase_error_deg are too large"):
        Hardware(phase_error_deg=20).warn_if_beyond_model((2, 2))

"""Rates under errors of the CSI, against a simulation that shares no code with the package."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from satprecode import (
    CsiError,
    Fleet,
    InputError,
    Region,
    SatprecodeWarning,
    Scenario,
    SparsePrecoder,
    approximate_rates,
    expected_rates,
    precode,
    simulate,
)
from satprecode.evaluation import Study
from satprecode.evaluation.figures.style import axis_label
from satprecode.rates.delivery import deliver
from satprecode.rates.smooth import smooth_rates
from tests.support import ROOT, metrics, tiny

pytestmark = pytest.mark.filterwarnings("ignore::satprecode.SatprecodeWarning")
SCENARIO = Scenario(8, 3, (6, 6), power_dbm=50)


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def across(direction, size, rng):
    """A normal step of this size along each of the two axes at right angles to a direction."""
    step = rng.normal(0, size, direction.shape)
    return step - (step * direction).sum(-1, keepdims=True) * direction


def simulated_sum_rate(csi, weights, draws=1500):
    """The mean sum of R_AP1 in the first drop, from the positions alone."""
    rng, error, (rows, columns) = np.random.default_rng(0), csi.csi_error, csi.array
    users, satellites, heading = (
        getattr(csi.places, name)[0] for name in ("users", "satellites", "heading")
    )
    z = -unit(satellites)
    x = unit(heading - (heading * z).sum(1, keepdims=True) * z)
    axes = np.stack([x, np.cross(z, x), z], 2)
    elements = np.array([(h, v, 0) for v in range(rows) for h in range(columns)]) / 2
    centre = elements.mean(0)
    snr = (csi.link_gain / csi.noise_w[..., None])[0].T.numpy()
    coherent = (csi.k_factor / (1 + csi.k_factor) * (-csi.phase_var).exp())[0].T.numpy()
    known, total = unit(users - satellites[:, None]) @ axes, 0
    for _ in range(draws):
        moved = users + across(unit(users), 1e3 * error.position_km, rng)
        look = unit(moved - satellites[:, None]) @ axes
        look = unit(look + across(look, np.radians(error.angle_deg), rng))
        phase = look @ (elements - centre).T + (known @ centre)[..., None]
        gain = snr * 10 ** (rng.normal(0, error.gain_db, snr.shape) / 10)
        heard = (
            np.exp(-2j * np.pi * phase)
            @ weights[0].numpy()
            * np.sqrt(gain / len(elements))[..., None]
        )
        own = np.einsum("skk->sk", heard)
        signal = abs((np.sqrt(coherent) * own).sum(0)) ** 2 + ((1 - coherent) * abs(own) ** 2).sum(
            0
        )
        interference = (abs(heard) ** 2).sum((0, 2)) - (abs(own) ** 2).sum(0)
        total += np.log2(1 + signal / (1 + interference)).sum()
    return total / draws


@pytest.mark.parametrize(
    "error", [CsiError(angle_deg=2), CsiError(position_km=20), CsiError(1, 10, 4)], ids=str
)
def test_clusters_and_fleets_agree_with_the_simulation(error):
    csi = SCENARIO.variant(csi_error=error).sample(1)
    weights = precode(csi, "ms_jocdwm")
    expected = simulated_sum_rate(csi, weights)
    assert expected < 0.9 * approximate_rates(csi.replace(csi_error=None), weights).sum()
    for system, own in ((csi, weights), (Fleet.of(csi), SparsePrecoder.of(weights))):
        (rates,) = deliver(system, [own], 0, 0, 0, 600)
        assert rates.approximate.sum() == pytest.approx(expected, rel=0.01)
        assert approximate_rates(system, weights).sum() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("method", ["ms_wsr", "fleet_wsr", "fleetnet"])
@pytest.mark.parametrize("error", [CsiError(angle_deg=2), CsiError(position_km=25)], ids=str)
def test_a_scheme_gains_from_knowing_of_them(method, error):
    csi = SCENARIO.variant(csi_error=error).sample(1)
    aware, blind = (precode(one, method) for one in (csi, csi.replace(csi_error=None)))
    assert approximate_rates(csi, aware).sum() > 1.05 * approximate_rates(csi, blind).sum()


MISMATCH = CsiError(phase_var=1.5, k_factor_db=-12)


@pytest.mark.parametrize("form", [lambda csi: csi, Fleet.of], ids=["cluster", "fleet"])
@pytest.mark.parametrize("others", [{}, {"angle_deg": 0.5}], ids=str)
def test_a_mismatch_is_rated_on_the_true_statistics(form, others):
    known = SCENARIO.variant(phase_var=0.1, k_factor_db=15).sample(1)
    true = SCENARIO.variant(phase_var=1.6, k_factor_db=3, csi_error=others).sample(1)
    wrong, weights = known.replace(csi_error=MISMATCH.replace(**others)), precode(known, "rzf")
    assert torch.equal(precode(wrong, "rzf"), weights)
    for rates in (approximate_rates, functools.partial(expected_rates, draws=16)):
        assert torch.allclose(rates(form(wrong), weights), rates(form(true), weights))
        assert rates(form(wrong), weights).sum() < rates(form(known), weights).sum()
    assert torch.allclose(smooth_rates(wrong, weights), smooth_rates(true, weights))


@pytest.mark.parametrize(("method", "area"), [("ms_wsr", None), ("fleetnet", {"num_users": 8})])
def test_a_study_tells_a_mismatch_from_a_known_change(method, area):
    figures = {
        name: {"vary": name.replace("__", "."), "values": [2], "blind": [method]}
        for name in ("phase_var", "csi_error__phase_var")
    }
    source = SCENARIO.variant(phase_var=0, power_dbm=25, region=Region(600))
    with pytest.warns(SatprecodeWarning, match="equals the other curve") as caught:
        table = Study("s", figures, source, area=area, drops=1, draws=8).run({method: method})
    (note,) = (str(one.message) for one in caught if "equals" in str(one.message))
    assert note.startswith("in phase_var,")
    rate = (
        table.query("metric in ('sum_rate', 'delivered_rate')")
        .set_index(["figure", "scheme"])
        .value
    )
    mismatched = rate["csi_error__phase_var"]
    assert mismatched[method] == pytest.approx(rate["phase_var", method])
    assert mismatched[method] > 1.02 * mismatched[f"{method} (blind)"]


@pytest.mark.parametrize("keep", [False, True])
def test_an_error_of_the_gain_adds_power_unless_the_mean_is_kept(keep):
    csi = SCENARIO.variant(power_dbm=-20, csi_error=CsiError(gain_db=4, keep_mean_gain=keep))
    csi = csi.sample(1)
    weights = precode(csi, "steered")
    (faint,) = deliver(csi, [weights], 0, 0, 0, 1000)  # So far below the noise, rate is power.
    gain = faint.approximate.sum() / approximate_rates(csi.replace(csi_error=None), weights).sum()
    assert gain == pytest.approx(1 if keep else 10 ** (1.84 / 10), rel=0.04)
    rows = pd.DataFrame({"axis": ["csi_error.gain_db"], "csi_error": str(csi.csi_error)})
    assert ("adds mean power" in axis_label(rows)) != keep


def test_the_flags_of_a_mismatch(cli):
    command = ["precode", ROOT / "data" / "example_drops.csv", "--method", "steered", "--draws", 8]
    cli(
        *command,
        "--phase-var-error",
        1,
        "--k-factor-error-db",
        -3,
        "--keep-mean-gain",
        "--output",
        "w.npz",
    )
    assert np.load("w.npz")["csi_error"] == "keep_mean_gain=True phase_var=1.0 k_factor_db=-3.0"


def test_errors_of_position_need_positions(cli, failing_cli):
    file = ROOT / "data" / "example_drops.csv"
    command = ["precode", file, "--method", "steered", "--draws", 8]
    assert failing_cli(*command, "--position-error-km", 5).refused("position")
    cli(*command, "--angle-error-deg", 1, "--output", "w.npz")
    assert np.load("w.npz")["csi_error"] == "angle_deg=1.0"
    with pytest.raises(InputError, match="angle_deg"):
        CsiError(angle_deg=-1)


def test_they_cost_a_service_throughput():
    settings = {"duration_s": 1, "users_per_slot": 8, "harm_share": 0.3}
    perfect, wrong, faded = (
        simulate(8, "rzf", scenario=SCENARIO.variant(csi_error=error), **settings).summary
        for error in (None, CsiError(position_km=30), MISMATCH)
    )
    assert faded.total_mbit_s[0] < 0.98 * perfect.total_mbit_s[0]
    assert wrong.total_mbit_s[0] < 0.8 * perfect.total_mbit_s[0]


def test_the_study_has_aware_and_blind_curves(cli):
    system = ["scenario.num_users=6", "scenario.num_satellites=2", "scenario.array=4x4"]
    cuts = [
        f"study.figures.{name}_error.values=[0,2]" for name in ("angle", "position", "link_gain")
    ]
    cuts += ["study.figures.phase_var_mismatch.values=[2]", "study.figures.k_factor_mismatch=null"]
    options = ["drops=1", "draws=8", "schemes=[ms_wsr]", "hydra.run.dir=out"]
    cli("evaluate", "study=imperfect", *system, *cuts, *options)
    table = pd.read_csv("out/report/results.csv")
    rate = table.query("figure == 'angle_error' and metric == 'approx_sum_rate'")
    rate = rate.set_index(["scheme", "x"]).value
    assert rate["ms_wsr", 0] == rate["ms_wsr (blind)", 0] > rate["ms_wsr", 2]
    assert rate["ms_wsr", 2] > rate["ms_wsr (blind)", 2] and table.figure.nunique() == 4


@pytest.mark.parametrize("model", ["dtn", "beamnet"])
def test_training_sees_them(cli, no_report, model):
    for run, km in (("perfect", 0), ("wrong", 100)):
        cli(*tiny(run, f"model={model}", f"csi_error.position_km={km}", "trainer.max_steps=2"))
    perfect, wrong = (metrics(Path(run)).iloc[-1] for run in ("perfect", "wrong"))
    assert wrong["val/sum_rate"] < 0.95 * perfect["val/sum_rate"]
    # Labels are for the estimate, and a loss on the rate is for the truth.
    assert torch.isclose(*map(torch.tensor, (wrong["train/loss"], perfect["train/loss"]))) == (
        model == "dtn"
    )

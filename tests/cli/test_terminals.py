"""Terminals in the output of ``precode``, and in a service."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch

from satprecode import Scenario, Terminal, approximate_rates, read_csi, simulate
from satprecode.io.channels.writing import write_channels
from satprecode.rates.sparse import arrival
from satprecode.service import ServiceResult
from satprecode.service.channels import Channels
from satprecode.system.fleet import Fleet
from satprecode.system.precoders import as_sparse
from tests.rates.test_receivers import responses
from tests.support import FIXTURES

STORED = FIXTURES / "terminal_v4"
SCENARIO = Scenario(num_users=4, num_satellites=3, array=(3, 3), min_elevation_deg=10)
pytestmark = pytest.mark.filterwarnings("ignore:.* is blind to the", "ignore:a terminal gets only")


@pytest.mark.parametrize(("receiver", "array"), [("sic", "2x2"), ("beam", "2x3")])
def test_the_output_is_as_it_was_stored_and_has_the_terminals_rates(cli, receiver, array):
    flags = ["--terminal-array", array, "--receiver", receiver, "--draws", "20"]
    cli("precode", STORED / "drops.npz", "--method", "rzf", *flags, "--output", "new.npz")
    new, old = np.load("new.npz"), np.load(STORED / f"{receiver}.npz")
    assert {name: new[name].shape for name in old} == {name: old[name].shape for name in old}
    assert (new["format_version"], new["precoder_format"]) == (4, 1)
    csi = read_csi(STORED / "drops.npz", terminal=Terminal(*str(old["terminal"]).split()))
    np.testing.assert_allclose(approximate_rates(csi, old["precoder"]), old["approx_rate"])


@pytest.mark.parametrize(
    "method", [["rzf"], ["fleet_wsr", "--serving-satellites", "2", "--sparse"]]
)
def test_streams_are_listed_in_the_order_of_decoding_and_add_up(cli, method):
    flags = ["--receiver", "sic", "--draws", "20", "--output", "new.mat"]
    cli("precode", STORED / "drops.npz", "--method", *method, *flags)
    new = scipy.io.loadmat("new.mat", squeeze_me=True)
    drop, user, satellite = (new[f"stream_{name}"] for name in ("drop", "user", "satellite"))
    total = np.bincount(4 * drop + user, new["stream_rate"])
    np.testing.assert_allclose(total, new["rate"].ravel())
    gain = read_csi(STORED / "drops.npz").link_gain.numpy()[drop, user, satellite]
    assert (np.diff(gain)[np.diff(user) == 0] < 0).all() and len(gain) > 8


@pytest.mark.parametrize("array", ["1x2", "3x4"])
def test_the_stored_combiner_gives_the_stored_rate(cli, array):
    """Without fading and phase errors, the rate follows from rᴴd alone."""
    scenario = SCENARIO.variant(terminal=Terminal(array), k_factor_db=200, phase_var=0)
    write_channels(Path("in.npz"), scenario.sample(1), scenario.link_budget, scenario=scenario)
    cli("precode", "in.npz", "--method", "rzf", "--draws", "1", "--output", "new.npz")
    new, fleet = np.load("new.npz"), Fleet.of(scenario.sample(1))
    user = fleet.user.numpy()
    link, own, leak = (one.numpy() for one in arrival(fleet, as_sparse(fleet, new["precoder"])))
    gain = (new["combiner"][0, user].conj() * responses(fleet)).sum(1)
    signal = abs(np.eye(4)[user[link]].T @ (gain[link] * own)) ** 2
    sinr = signal / (1 + np.bincount(user, leak * abs(gain) ** 2))
    np.testing.assert_allclose(np.log2(1 + sinr), new["rate"][0], rtol=1e-6)


def test_a_dish_on_the_command_line(cli):
    cli("precode", STORED / "drops.npz", "--method", "rzf", "--draws", "2", "--output", "plain.npz")
    vsat = ["--terminal", "vsat", "--draws", "2", "--output", "dish.npz"]
    cli("precode", STORED / "drops.npz", "--method", "rzf", *vsat)
    assert np.load("dish.npz")["terminal"] == "dish of 39.7 dBi at 242.3 K"
    assert np.load("dish.npz")["rate"].mean() > np.load("plain.npz")["rate"].mean() + 5


def test_a_service_takes_a_terminal_which_changes_nothing_that_is_sent(tmp_path):
    settings = {"scenario": SCENARIO, "duration_s": 1, "users_per_slot": 4, "draws": 10}
    plain, *others = (
        simulate(4, ["steered"], terminal=terminal, **settings)
        for terminal in (None, Terminal("2x2"), Terminal("2x2", "sic"), "vsat")
    )
    assert "terminal" not in plain.summary
    for result in others:
        assert result.summary.total_mbit_s[0] > 1.05 * plain.summary.total_mbit_s[0]
        assert result.summary.peak_eirp_dbw[0] == pytest.approx(
            plain.summary.peak_eirp_dbw[0], abs=3
        )
    others[1].write_tables(tmp_path)
    assert ServiceResult.read(tmp_path).summary.terminal[0] == "2x2 sic"


def test_in_a_fleet_a_dish_follows_its_serving_satellite(monkeypatch):
    snapshots, at = [], Channels.at

    def recorded(*arguments, **options):
        snapshots.append(at(*arguments, **options))
        return snapshots[-1]

    monkeypatch.setattr(Channels, "at", recorded)
    scenario = SCENARIO.variant(num_satellites=1, terminal="vsat")
    times = {"duration_s": 240, "step_s": 80, "slots_per_step": 1, "beam_age_s": 1}
    times["hysteresis_deg"] = 30  # The serving satellite is then often not the strongest.
    result = simulate(4, ["steered_pc"], scenario=scenario, fleet=True, users_per_slot=4, **times)
    assert result.summary.handovers[0] > 0
    for snapshot in snapshots:
        on_axis = snapshot.fleet.dish_gain > 0.999 * 10**3.97
        assert torch.equal(on_axis, snapshot.for_fleet_schemes.may_serve)
        assert torch.equal(snapshot.known.dish_gain, snapshot.fleet.dish_gain)

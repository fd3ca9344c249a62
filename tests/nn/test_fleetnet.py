import pytest
import torch

from satprecode import (
    Area,
    Region,
    SatprecodeWarning,
    Scenario,
    approximate_rates,
    load_method,
    precode,
)
from satprecode.training import FleetModule
from tests.support import assert_close, random_csi


@pytest.mark.filterwarnings("ignore:the input is far")
def test_a_change_travels_no_further_than_the_rounds_carry_it():
    """A chain: user k hears only the satellites k and k + 1."""
    csi = random_csi(drops=1, users=24, satellites=25)
    chain = torch.eye(24, 25) + torch.eye(24, 25).roll(1, 1)
    gain = csi.link_gain * chain
    changed = gain.clone()
    changed[:, 0] *= 5
    before, after = (precode(csi.replace(link_gain=g), "fleetnet") for g in (gain, changed))
    moved = (before - after).abs().amax((0, 2, 3)) / before.abs().max()
    assert moved[1] > 1e-4 and moved[10:].max() == 0


def test_the_shipped_network_is_near_the_solver():
    area = Area(Scenario(region=Region(1200))).sample()
    ours, solver = (
        approximate_rates(area, precode(area, s)).mean() for s in ("fleetnet", "fleet_wsr")
    )
    assert ours > 0.985 * solver


def test_under_pointing_error_it_keeps_up_and_beamnet_names_it():
    csi = Scenario(power_dbm=50).variant(**{"hardware.pointing_error_deg": 1}).sample(1)
    ours, solver = (approximate_rates(csi, precode(csi, s)).sum() for s in ("fleetnet", "ms_wsr"))
    assert ours > 0.97 * solver
    with pytest.warns(SatprecodeWarning, match="pointing error.*fleetnet"):
        precode(csi, "beamnet")


def test_it_warns_far_from_its_training():
    with pytest.warns(SatprecodeWarning, match="far from what fleetnet.*fleet_wsr"):
        precode(Scenario(4, 2, power_dbm=90).sample(1), "fleetnet")


def test_every_path_runs_the_same_network_and_its_hooks(path, plainly):
    csi, scheme, calls = Scenario(12, 3, (6, 6)).sample(1), load_method("fleetnet"), []
    layer = next(one for one in scheme.network.modules() if isinstance(one, torch.nn.Linear))
    before = precode(csi, scheme)
    with layer.register_forward_hook(lambda _, given, out: calls.append(1) or out / 2):
        after = precode(csi, scheme)
        assert_close(after, plainly(precode, csi, scheme), 1e-3)
    assert calls and (after - before).abs().max() > 1e-3 * before.abs().max()


@pytest.mark.filterwarnings("ignore:the input is far")
def test_without_rounds_a_satellite_uses_nothing_that_another_computes():
    """The others see their users elsewhere, and so make other beams. One round does tell of it."""
    csi = Scenario(16, 4, (6, 6)).sample(1)
    is_other = torch.arange(4) > 0
    moved = csi.replace(theta_x=torch.where(is_other, csi.theta_x.flip(1), csi.theta_x))
    for name, is_alone in (("fleetnet_0", True), ("fleetnet_1", False)):
        before, after = (precode(one, name)[0] for one in (csi, moved))
        change = (before - after).abs().amax((1, 2)) / before.abs().max()
        assert (change[0] < 1e-6) == is_alone and change[1:].min() > 0.01


def test_the_training_objective_is_near_the_true_rate():
    area = Area(Scenario(region=Region(700))).sample()
    for hardware, tolerance in (("ideal", 1e-5), ("practical", 0.08)):
        fleet = area.replace(hardware=hardware)
        module = FleetModule(load_method("fleetnet").network)
        true_rate = approximate_rates(fleet, precode(fleet, "fleetnet")).mean().item()
        assert (-module.mean_loss(fleet).detach()).exp().item() == pytest.approx(
            true_rate, rel=tolerance
        )


def test_polish_improves_a_fleets_precoder():
    area = Area(Scenario(region=Region(700), power_dbm=50)).sample()
    rough, polished, solver = (
        approximate_rates(area, precode(area, name, **options)).mean()
        for name, options in (("fleetnet_0", {}), ("fleetnet_0", {"polish": 30}), ("fleet_wsr", {}))
    )
    assert 1.01 * rough < polished > 0.98 * solver


@pytest.mark.filterwarnings("error")
def test_it_warns_of_a_load_beyond_its_training_and_not_of_a_real_systems():
    scheme = load_method("fleetnet_0")
    scheme.warn_if_out_of_range(Scenario(350, 1, (32, 32), power_dbm=40).sample(1))
    heavy = Scenario(480, 1, (32, 32), power_dbm=40).sample(1)
    with pytest.warns(SatprecodeWarning, match="users a satellite is 480 .up to 400"):
        scheme.warn_if_out_of_range(heavy)
    scheme.training["ranges"]["users a satellite"] = [300, 500]
    scheme.warn_if_out_of_range(heavy)

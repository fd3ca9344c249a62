"""Every scheme and every model's training step, away from the CPU. None of this times a GPU."""

import pytest
import torch

from satprecode import (
    CsiError,
    Fleet,
    Hardware,
    Scenario,
    approximate_rates,
    load_method,
    method_names,
    nn,
    precode,
    training,
)
from satprecode.fleet import FleetScheme
from tests.other_device import DEVICE, other_device
from tests.support import assert_close, random_csi

pytestmark = pytest.mark.filterwarnings("ignore::satprecode.SatprecodeWarning")
FLAWED = {"hardware": "practical", "csi_error": CsiError(angle_deg=0.5)}
FEW_STEPS = {
    "pricing": {"max_iterations": 2},
    **{name: {"max_iterations": 2} for name in ("ss_wm", "ms_sepwm", "ms_jowm", "ms_jocdwm")},
    **{name: {"rounds": 2} for name in ("steered_pc", "coordinated", "fleet_wsr")},
    "tapered": {"rounds": 2, "sidelobe_db": 20},
    "ms_wsr": {"max_iterations": 2, "warm_up_iterations": 1, "antenna_rounds": 1},
}


def moved(name):
    scheme = load_method(name)
    getattr(scheme, "network", torch.nn.Identity()).to(DEVICE)
    return scheme


def check_scheme(name, csi):
    options = FEW_STEPS.get(name, {})
    expected = approximate_rates(csi, precode(csi, name, **options))
    with other_device():
        there = csi.to(DEVICE)
        rates = approximate_rates(there, precode(there, moved(name), **options))
        assert rates.device == DEVICE
        assert_close(rates.cpu(), expected, 1e-3)


@pytest.mark.parametrize("name", method_names())
def test_a_scheme(name):
    check_scheme(name, random_csi(drops=1, users=4, satellites=2))


@pytest.mark.parametrize("name", ["ms_wsr", "beamnet", "fleet_wsr"])
def test_a_scheme_that_knows_of_the_errors(name):
    check_scheme(name, random_csi(drops=1, users=4, satellites=2).replace(**FLAWED))


def test_beam_ports():
    check_scheme("fleetnet", random_csi(drops=1).replace(hardware=Hardware(beam_ports=2)))


MODULES = {
    "dtn": lambda: training.LabelModule(nn.DTN(1, 16)),
    "gnn": lambda: training.LabelModule(nn.EdgeGNN(1, 16)),
    "tenn": lambda: training.LabelModule(nn.TENN(1, 16)),
    "beamnet": lambda: training.RateModule(nn.BeamNet(1, 16)),
    "wide beamnet": lambda: training.RateModule(nn.BeamNet(1, 16, wide=True), fading_draws=2),
    "fleetnet": lambda: training.FleetModule(nn.FleetNet(1, 8, local_rounds=1)),
}


@pytest.mark.parametrize("name", MODULES)
def test_a_training_step(name):
    def gradient(device):
        torch.manual_seed(0)
        module = MODULES[name]().to(device)
        csi = random_csi(users=4, satellites=2).to(device)
        optimizer = torch.optim.SGD(module.parameters(), 0.1)
        module.mean_loss(Fleet.of(csi) if name == "fleetnet" else csi).backward()
        optimizer.step()
        return torch.cat([p.grad.flatten() for p in module.parameters() if p.grad is not None])

    expected = gradient("cpu")
    with other_device():
        assert_close(gradient(DEVICE).cpu(), expected, 1e-2)


@pytest.mark.parametrize("name", ["dtn", "ms_sepwm", "fleet_wsr", "fleetnet_1"])
def test_more_satellites_take_no_more_operations(name):
    """Each operation is a launch on a GPU, so a loop over the satellites would crawl there."""
    counts = []
    for satellites in (5, 20):
        csi = Scenario(6, satellites, (3, 3)).sample(1)
        with other_device() as operations:
            scheme, there = moved(name), csi.to(DEVICE)
            operations.count = 0
            is_fleet = isinstance(scheme, FleetScheme)
            precode(Fleet.of(there) if is_fleet else there, scheme, **FEW_STEPS.get(name, {}))
            counts.append(operations.count)
    assert counts[1] < 1.2 * counts[0]


def test_the_stand_in_fails_as_a_gpu_would():
    with other_device():
        there = torch.ones(2).to(DEVICE)
        for mistake in (lambda: there + torch.ones(2), there.numpy):
            with pytest.raises(AssertionError):
                mistake()

import numpy as np
import pytest
import torch

from satprecode import (
    Fleet,
    InputError,
    LinkBudget,
    Scenario,
    Terminal,
    approximate_rates,
    precode,
    read_csi,
)
from satprecode.io.channels.writing import write_channels
from tests.support import assert_close, random_csi

SCENARIO = Scenario(num_users=4, num_satellites=3, array=(3, 3), channel="3gpp_urban_ka")


def test_the_pattern_and_the_figure_of_merit_of_the_vsat():
    """The strongest satellite is off, so the dish points at the next, which is at the zenith."""
    off_axis = np.array([60, 0, 0.87, 10, 30, 48.5])
    csi = random_csi(drops=1, users=1, satellites=6).replace(
        link_gain=[[[9, 2, 1, 1, 1, 1]]],
        power_w=[0, 1, 1, 1, 1, 1],
        arrival_azimuth=np.arange(6),
        arrival_elevation=np.radians(90 - off_axis),
        terminal="vsat",
    )
    over_temperature = 10 * (csi.snr / csi.link_gain * 1.380649e-23 * 30e3).log10()[0, 0]
    gain_dbi = np.array([-10, 39.7, 36.7, 7, 32 - 25 * np.log10(30), -10])
    np.testing.assert_allclose(over_temperature, gain_dbi - 39.7 + 15.9, atol=0.06)


@pytest.mark.parametrize("scheme", ["ms_wsr", "ms_jocdwm", "beamnet", "fleet_wsr", "pricing"])
@pytest.mark.filterwarnings("ignore:the input is far")
def test_to_every_scheme_a_dish_is_other_gains(scheme):
    plain = SCENARIO.sample(2)
    dish = plain.replace(terminal="vsat")
    same = plain.replace(link_gain=dish.snr * plain.noise_w[..., None])
    rates = [approximate_rates(csi, precode(csi, scheme)) for csi in (dish, same)]
    assert_close(*rates, 1e-4)


def test_it_counts_once_and_keeps_its_aim(tmp_path):
    budget = LinkBudget(bandwidth_hz=1e6)
    scenario = SCENARIO.variant(terminal="vsat", link_budget=budget)
    csi, plain = scenario.sample(2), SCENARIO.variant(link_budget=budget).sample(2)
    write_channels(tmp_path / "drops.npz", csi, budget, scenario=scenario)
    for same in (
        plain.replace(terminal="vsat").replace(terminal="vsat"),
        csi.replace(terminal=Terminal(dish_gain_dbi=20)).replace(terminal="vsat"),
        read_csi(tmp_path / "drops.npz"),
        read_csi(tmp_path / "drops.npz", terminal="vsat"),
    ):
        torch.testing.assert_close(same.snr, csi.snr, atol=0, rtol=1e-9)
    assert torch.equal(csi.replace(terminal=None).snr, plain.snr)
    part = Fleet.of(csi)[0].cluster(torch.arange(4), torch.tensor([1]))
    assert torch.equal(part.snr[0, :, 0], csi.snr[0, :, 1]) and part.dish_gain.min() < 100


def test_what_a_dish_refuses():
    for changes, text in [
        ({"terminal": {"dish_gain_dbi": 30, "array": "2x2"}}, "one antenna"),
        ({"terminal": {"noise_temperature_k": 200}}, "goes with"),
        ({"terminal": "vsat", "link_budget": LinkBudget(receive_gain_dbi=39.7)}, "its own gain"),
    ]:
        with pytest.raises(InputError, match=text):
            Scenario(**changes)
    with pytest.raises(InputError, match="arrival_azimuth"):
        random_csi().replace(terminal="vsat")

"""What every scheme must do. A new solver or shipped model is picked up by itself."""

import functools
from contextlib import nullcontext

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from satprecode import (
    InputError,
    SatprecodeWarning,
    Scenario,
    approximate_rates,
    expected_rates,
    load_method,
    method_names,
    precode,
    read_csi,
)
from satprecode.fleet import FleetScheme
from satprecode.solvers.fleet.schemes import FLEET_SCHEMES
from tests.support import (
    OPERATING_POINTS,
    assert_close,
    few_rounds,
    power_used,
    random_csi,
    reference_file,
)

pytestmark = pytest.mark.filterwarnings("ignore:the input is far", "ignore:.*max_iterations")
every_method = pytest.mark.parametrize("method", method_names())
scheme = functools.cache(load_method)


def zeroed(value, index):
    value = value.clone()
    value[index] = 0
    return value


ALL = slice(None)
EXTREMES = {
    "one user": lambda c: c.take(torch.arange(1), torch.arange(c.num_satellites)),
    "one satellite": lambda c: c.take(torch.arange(c.num_users), torch.arange(1)),
    "one spot": lambda c: c.replace(theta_x=c.theta_x[:, :1], theta_y=c.theta_y[:, :1]),
    "pairs of users": lambda c: c.take(
        torch.arange(c.num_users) // 2, torch.arange(c.num_satellites)
    ),
    "more users than antennas": lambda c: c.replace(array=(1, 2)),
    "one antenna": lambda c: c.replace(array=(1, 1)),
    "no line of sight": lambda c: c.replace(k_factor=0),
    "no scattering": lambda c: c.replace(k_factor=torch.inf),
    "no phase error": lambda c: c.replace(phase_var=0),
    "no phase": lambda c: c.replace(phase_var=10),
    "unreached user": lambda c: c.replace(link_gain=zeroed(c.link_gain, (ALL, -1))),
    "idle satellite": lambda c: c.replace(link_gain=zeroed(c.link_gain, (ALL, ALL, -1))),
    "dead link": lambda c: c.replace(link_gain=zeroed(c.link_gain, (ALL, 0, 0))),
    "faint link": lambda c: c.replace(link_gain=zeroed(c.link_gain, (ALL, 0, 0)) + 1e-60),
    "dead drop": lambda c: c.replace(link_gain=zeroed(c.link_gain, 0)),
    "no weight": lambda c: c.replace(weight=zeroed(c.weight, (ALL, 0))),
    "no power": lambda c: c.replace(power_w=zeroed(c.power_w, (ALL, 0))),
}


def precode_of(csi, method, **options):
    """A fleet scheme must warn of the users who see no satellite."""
    warns = isinstance(scheme(method), FleetScheme) and not csi.link_gain.any(2).all()
    with pytest.warns(SatprecodeWarning, match="see no satellite") if warns else nullcontext():
        return precode(csi, scheme(method), **options)


def check_valid(csi, method):
    w = precode_of(csi, method, **few_rounds(method))
    assert w.shape == (len(csi), csi.num_satellites, csi.num_antennas, csi.num_users)
    assert w.isfinite().all()
    assert (power_used(w) <= csi.power_w * (1 + 1e-9)).all()
    assert (w.abs().sum(2).mT[~csi.usable] == 0).all()
    rates = expected_rates(csi, w, draws=4)
    assert rates.isfinite().all()
    # A fleet's schemes form no beam for a link that could not reach an SNR of −120 dB.
    least = 1e-12 * isinstance(scheme(method), FleetScheme)
    worth_a_beam = csi.usable & (csi.snr * csi.power_w[:, None] > least)
    assert torch.equal(rates.sum(1) > 0, worth_a_beam.flatten(1).any(1))


@every_method
@pytest.mark.parametrize("extreme", EXTREMES)
def test_each_extreme_gives_a_valid_precoder(method, extreme):
    powers_dbm = torch.tensor([35.0, -20, 35, 80])  # The first drop may be the dead one.
    check_valid(EXTREMES[extreme](random_csi(drops=4, users=6).at_power(powers_dbm)), method)


@every_method
@settings(max_examples=8)
@given(
    st.integers(0, 1000),
    st.lists(st.sampled_from(list(EXTREMES)), min_size=2, max_size=4),
    st.floats(-20, 80),
)
def test_extremes_together_give_a_valid_precoder(method, seed, extremes, power_dbm):
    csi = random_csi(seed, users=7).at_power(power_dbm)
    for name in extremes:
        csi = EXTREMES[name](csi)
    check_valid(csi, method)


@every_method
def test_many_users_on_few_antennas_at_high_power(method):
    check_valid(Scenario(64, 2, (3, 3), power_dbm=80).sample(2), method)


@every_method
def test_equivariance(method):
    csi = random_csi(3, users=6)
    users, satellites = torch.tensor([4, 0, 5, 2, 1, 3]), torch.tensor([2, 0, 1])
    moved = precode(csi.take(users, satellites), scheme(method))
    assert_close(moved, precode(csi, scheme(method))[:, satellites][..., users], 1e-3)


@every_method
def test_a_drop_does_not_depend_on_its_batch(method):
    csi = random_csi(4, drops=4).at_power(torch.tensor([10.0, 50, 30, 20]))
    csi = csi.replace(weight=zeroed(csi.weight, (2, 1)))
    options = few_rounds(method) if method in FLEET_SCHEMES else {}
    together = precode(csi, scheme(method), **options)
    for drop in range(4):
        assert_close(precode(csi[drop], scheme(method), **options)[0], together[drop], 1e-3)


@every_method
def test_unserved_users_and_idle_satellites_change_nothing(method):
    csi = random_csi(5, users=6, satellites=4)
    padded = EXTREMES["idle satellite"](EXTREMES["unreached user"](csi))
    alone = precode(csi.take(torch.arange(5), torch.arange(3)), scheme(method))
    assert_close(precode_of(padded, method)[:, :3, :, :5], alone, 1e-3)


@every_method
def test_units_do_not_matter(method):
    csi = random_csi(6)
    rescaled = csi.replace(link_gain=csi.link_gain * 1e9, noise_w=csi.noise_w * 1e9)
    assert_close(precode(rescaled, scheme(method)), precode(csi, scheme(method)), 1e-3)


@pytest.mark.parametrize("power_dbm", [20, 35, 50])
def test_ss_wm_is_at_least_as_good_as_ss_m(power_dbm):
    csi = Scenario(power_dbm=power_dbm).sample(4)
    better, plain = (
        expected_rates(csi, precode(csi, m), draws=100).sum(1) for m in ("ss_wm", "ss_m")
    )
    assert (better >= plain).all()


@pytest.mark.parametrize(
    ("point", "best_found"),
    list(zip(OPERATING_POINTS, [1.082, 1.055, 1.073, 1.062, 1.194], strict=True)),
)
def test_the_shipped_weights_still_do_what_the_docs_say(point, best_found):
    csi = read_csi(reference_file("quadriga_drops.mat"), power_dbm=point[0], phase_var=point[1])
    floors = {"dtn": 0.98, "beamnet_fair": 1.015, "beamnet": 0.995 * best_found}
    floors |= {"ms_wsr": 0.997 * best_found, "ms_jocdwm": 1}
    rates = {name: approximate_rates(csi, precode(csi, scheme(name))) for name in floors}
    for name, floor in floors.items():
        assert rates[name].sum() >= floor * rates["ms_jocdwm"].sum(), name
    assert rates["beamnet_fair"].quantile(0.05) > rates["ms_jocdwm"].quantile(0.05)


@pytest.mark.parametrize(
    ("name", "floor"),
    [("dtn", 0.98), ("gnn", 0.95), ("tenn", 0.95), ("beamnet_fair", 1.01), ("beamnet", 1.055)],
)
def test_the_shipped_weights_hold_on_simulated_drops(name, floor):
    csi = Scenario().sample(8)
    ours, solver = (approximate_rates(csi, precode(csi, n)).sum() for n in (name, "ms_jocdwm"))
    assert ours > floor * solver


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["dtn", "beamnet", "beamnet_fair"])
def test_a_model_warns_of_input_far_from_its_training_and_of_no_other(model):
    precode(Scenario().sample(2), model)
    with pytest.warns(SatprecodeWarning, match="SNR per user.*phase variance"):
        precode(Scenario(power_dbm=80, phase_var=5).sample(2), model)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("ms_jocdw", {}, "did you mean ms_jocdwm"),
        ("ms_jocdwm", {"max_iteration": 3}, "did you mean max_iterations"),
        ("ms_jocdwm", {"max_iterations": -1}, "max_iterations"),
        ("ms_jocdwm", {"start": "zero"}, "start"),
        ("beamnet", {"tolerance": 1}, "tolerance"),
        ("missing.ckpt", {}, "no such file"),
    ],
)
def test_wrong_methods_and_options_are_refused(method, options, message):
    with pytest.raises(InputError, match=message):
        precode(random_csi(), method, **options)


def test_an_edit_of_a_loaded_network_does_not_reach_the_next_load():
    first = load_method("fleetnet")
    weight, training = first.network.embed.weight.clone(), repr(first.training)
    with torch.no_grad():
        first.network.embed.weight.zero_()
    for value in first.training.values():
        if isinstance(value, dict | list):
            value.clear()
    second = load_method("fleetnet")
    assert repr(first.training) != training == repr(second.training)
    assert weight.any() and torch.equal(second.network.embed.weight, weight)

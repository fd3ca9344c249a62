"""Max-min and least power: against CVXPY, and against everything that might beat a bound."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from satprecode import (
    CSI,
    Area,
    Hardware,
    InputError,
    Region,
    SatprecodeWarning,
    Scenario,
    approximate_rates,
    criteria,
    precode,
    read_fleet,
    read_zones,
    solve,
)
from satprecode.solvers.general.solver import run_rounds
from satprecode.system.protection import Protection
from tests.convex import Convex
from tests.dense import steering
from tests.support import ROOT, any_csi, power_used, random_csi

DEMAND = torch.tensor([1.0, 0.4, 0.7], dtype=torch.float64)
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def small(seed=0, **changes):
    csi = random_csi(seed, drops=1, users=3, satellites=2, array=(2, 2))
    return csi.replace(**{"weight": 1, "demand": DEMAND, **changes})


@pytest.mark.parametrize("hardware", ["ideal", Hardware(antenna_headroom_db=0), Hardware(-2)])
def test_both_optima_are_those_of_cvxpy(hardware):
    csi = small(hardware=hardware)
    convex = Convex(csi)
    highest = solve(csi, "max_min", tolerance=1e-6)
    assert highest.status == ["optimal"] and highest.gap <= 1e-6
    assert convex.least_load(highest.value * DEMAND) == pytest.approx(1, abs=1e-4)

    demand = 0.97 * highest.value * DEMAND  # So high that limits bind.
    least = solve(csi.replace(demand=demand), "min_power", tolerance=1e-6)
    assert least.status == ["optimal"] and least.gap <= 1e-6
    assert least.value.item() == pytest.approx(convex.least_power(demand), rel=1e-5)
    assert least.value.item() == pytest.approx(power_used(least.precoder).sum().item())
    assert (approximate_rates(csi, least.precoder) >= demand * (1 - 1e-9)).all()


def test_with_flux_limits_both_optima_are_those_of_cvxpy():
    csi = small(1)
    theta_x, theta_y = csi.theta_x[0, :2].T.flatten() + 0.1, csi.theta_y[0, :2].T.flatten()
    satellite, point = torch.tensor([0, 0, 1, 1]), torch.tensor([0, 1, 0, 1])
    gain = 30 / csi.power_w[0, satellite]
    cosines = theta_y.cos(), theta_y.sin() * theta_x.cos()
    points = Protection(satellite, point, *cosines, gain, torch.ones(2))
    vectors = [
        steering(x, y, csi.array) for x, y in zip(theta_x.numpy(), theta_y.numpy(), strict=True)
    ]
    links = [[(s, vectors[2 * s + p], gain[2 * s].item()) for s in (0, 1)] for p in (0, 1)]
    convex = Convex(csi, points=links)

    highest = run_rounds(csi, criteria.MaxMin(), 2, 1e-6, 500, points)
    value = criteria.MaxMin().value(csi, highest.precoder)
    assert value <= highest.bound <= value * (1 + 1e-6) < 0.9 * solve(csi, "max_min").value
    assert convex.least_load(value * DEMAND) == pytest.approx(1, abs=1e-4)

    csi = csi.replace(demand=0.95 * value * DEMAND)
    least = run_rounds(csi, criteria.MinPower(), 2, 1e-6, 500, points)
    assert least.bound.item() == pytest.approx(convex.least_power(csi.demand[0]), rel=1e-5)
    assert criteria.MinPower().value(csi, least.precoder) == pytest.approx(least.bound, rel=1e-6)


@settings(max_examples=10)
@given(any_csi, st.integers(1, 6))
def test_a_bound_holds_after_any_number_of_rounds(csi, rounds):
    csi = csi.replace(weight=1)
    best = solve(csi, "max_min", tolerance=1e-5)
    assert best.status == ["optimal"] * 2
    early = run_rounds(csi, criteria.MaxMin(), 4, None, rounds)
    assert (early.bound >= best.value * (1 - 1e-9)).all()

    csi = csi.replace(demand=0.9 * best.value[:, None])
    least = solve(csi, "min_power")
    assert least.status == ["optimal"] * 2
    early = run_rounds(csi, criteria.MinPower(), 4, None, rounds)
    assert (early.bound <= least.value * (1 + 1e-9)).all()


@pytest.mark.filterwarnings("ignore:the input is far")
def test_no_scheme_and_no_nearby_precoder_beats_a_bound():
    csi = random_csi(2, users=4, satellites=7, array=(2, 2)).replace(weight=1)
    found = solve(csi, "max_min", tolerance=1e-6)
    rivals = [precode(csi, name) for name in ("ms_jocdwm", "rzf", "steered", "beamnet")]
    rivals += [precode(csi, name, fairness=2) for name in ("ms_wsr", "fleet_wsr", "fleetnet")]
    torch.manual_seed(0)
    for size in (1e-4, 1e-2, 1, 100) * 3:
        weights = found.precoder + size * found.precoder.std() * torch.randn_like(found.precoder)
        rivals.append(weights * (csi.power_w / power_used(weights)).sqrt()[..., None, None])
    for weights in rivals:
        assert (criteria.MaxMin().value(csi, weights) <= found.bound).all()
        delivered = csi.replace(demand=approximate_rates(csi, weights))
        least = run_rounds(delivered, criteria.MinPower(), 7, None, 15).bound
        assert (least <= power_used(weights).sum(1)).all()


def test_a_fleets_bound_counts_the_satellites_that_do_not_serve():
    fleet = Area(Scenario(array=(4, 4), region=Region(900)), num_users=30).sample()
    found = solve(fleet, "max_min", serving_satellites=2)
    assert len(fleet.user) > 4 * len(found.precoder.user) == 4 * 60
    assert approximate_rates(fleet, found.precoder).amin(1) == pytest.approx(found.value, rel=1e-9)
    assert found.status == ["optimal"] and found.value <= found.bound <= 1.001 * found.value


def test_one_user_gets_every_matched_beam():
    csi = CSI([[[3.0, 12.0]]], math.inf, 1.2, 1.5, 0, noise_w=1, power_w=1, array=(2, 2))
    found = solve(csi, "max_min", tolerance=1e-6)
    assert found.value == pytest.approx(math.log2(1 + (3**0.5 + 12**0.5) ** 2), rel=1e-6)
    found = solve(csi.replace(demand=2), "min_power", tolerance=1e-6)
    assert found.value == pytest.approx(3 / 15, rel=1e-6)


def test_users_in_one_direction_share_their_beam():
    csi = CSI([[[50.0], [50.0]]], 10, 1.2, 1.5, 0.5, noise_w=1, power_w=1, array=(3, 3))
    found = solve(csi, "max_min", tolerance=1e-6)
    assert found.status == ["optimal"]
    assert found.value == pytest.approx(math.log2(1 + 25 / 26), rel=1e-6)
    assert solve(csi.replace(demand=1), "min_power").status == ["infeasible"]


@pytest.mark.parametrize(
    "factor",
    [[[1, 0]], [[1, 1e-10]], [[1e6, 1e-4]], [[1e5], [1e-5], [1]], [[1e10, 1], [1, 1], [1, 1e10]]],
    ids=["idle satellite", "faint satellite", "loud satellite", "users apart", "links apart"],
)
def test_gains_may_lie_100_db_apart(factor):
    csi = small(link_gain=small().link_gain * torch.tensor(factor))
    highest = solve(csi, "max_min")
    assert criteria.MaxMin().value(csi, highest.precoder) == pytest.approx(highest.value, rel=1e-6)
    csi = csi.replace(demand=0.9 * highest.value * DEMAND)
    least = solve(csi, "min_power")
    assert highest.status + least.status == ["optimal"] * 2
    assert criteria.MinPower().value(csi, least.precoder) == pytest.approx(least.value)


@pytest.mark.parametrize("criterion", ["max_min", "min_power", "met_demand"])
def test_a_user_without_demand_gets_no_beam_and_changes_nothing(criterion):
    csi = small(demand=torch.tensor([3, 0, 2.5]))
    found = solve(csi, criterion)
    fewer = solve(csi.take(torch.tensor([0, 2]), torch.arange(2)), criterion)
    assert not found.precoder[..., 1].any()
    assert found.value == pytest.approx(fewer.value, rel=2e-3)

    both = solve(CSI.concat([csi, csi.replace(demand=0)]), criterion)
    assert both.value[0] == pytest.approx(found.value[0]) and not both.precoder[1].any()
    assert both.value[1] == {"max_min": math.inf, "min_power": 0, "met_demand": 1}[criterion]
    assert solve(csi.replace(demand=0), criterion).value == both.value[1]


def test_infeasible_is_an_answer_for_each_drop():
    csi = CSI.concat([small(), small(demand=20 * DEMAND)])
    found = solve(csi, "min_power")
    assert found.status == ["optimal", "infeasible"] and found.value[1] == math.inf
    assert Convex(csi, 1).least_power(csi.demand[1]) == math.inf
    assert found.share[0] == 1 and found.gap[1] == 0
    assert Convex(csi).least_load(found.share[1] * csi.demand[1]) == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match=r"1 of 2 drops: in drop 1.* met_demand"):
        precode(csi, "pricing", criterion="min_power")


@pytest.mark.parametrize(("share", "status"), [(0.9999, "optimal"), (1.0001, "infeasible")])
def test_the_edge_of_the_feasible_demands_is_sharp(share, status):
    edge = solve(small(), "max_min", tolerance=1e-6).value
    assert solve(small(demand=share * edge * DEMAND), "min_power").status == [status]


def test_a_user_whom_no_satellite_sees_is_not_dropped():
    csi = small(link_gain=small().link_gain * torch.tensor([[1], [0], [1]]))
    with pytest.warns(SatprecodeWarning, match="1 of 3 users see no satellite"):
        highest, least = solve(csi, "max_min"), solve(csi, "min_power")
    assert highest.value == highest.bound == 0
    assert (approximate_rates(csi, highest.precoder)[0, ::2] > 1).all()
    assert least.status == ["infeasible"] and least.share == 0


@pytest.mark.parametrize("hardware", [Hardware(pointing_error_deg=2), Hardware(mcs="64qam")])
@pytest.mark.filterwarnings("ignore:min_power meets the demands under the MCS")
def test_errors_and_caps_leave_no_bound_but_the_demands_are_met(hardware):
    csi = small(hardware=hardware)
    found = solve(csi, "min_power")
    assert found.bound is None and found.gap is None and found.status == ["stationary"]
    excess = approximate_rates(csi, found.precoder) / DEMAND
    assert np.all(excess.numpy() >= 1 - 1e-6) and excess.max() < 1.02
    assert solve(csi.replace(demand=6), "min_power").status == ["infeasible"]


@pytest.mark.filterwarnings("ignore:1 of 9 users are inside")
def test_beside_a_zone_the_gap_is_that_of_the_checked_precoder():
    fleet = read_fleet(ROOT / "data/example_fleet.npz").replace(array=(4, 4))
    fleet = fleet.of_users(torch.arange(0, fleet.num_users, fleet.num_users // 8))
    zones = read_zones(ROOT / "data/example_zones.geojson")
    found = solve(fleet, "max_min", protect=zones, tolerance=3e-3)
    assert found.status == ["optimal"] and found.bound < 0.99 * solve(fleet, "max_min").value
    assert found.value == pytest.approx(criteria.MaxMin().value(fleet, found.precoder))
    rival = precode(fleet, "fleet_wsr", fairness=2, protect=zones, rounds=20)
    assert criteria.MaxMin().value(fleet, rival) < found.bound

    fleet = fleet.replace(demand=0.95 * found.value)
    least = precode(fleet, "pricing", criterion="min_power", protect=zones, tolerance=0.03)
    assert criteria.MinPower().value(fleet, least) < found.precoder.satellite_power().sum()

"""What a user's scheme does to its input stays its own, and what it declares is kept to."""

import inspect
import operator
import pickle

import numpy as np
import pytest
import shapely
import torch

from satprecode import (
    Area,
    Fleet,
    InputError,
    Region,
    Scenario,
    load_method,
    method_names,
    precode,
    simulate,
)
from satprecode._utils.parallel import torch_threads
from satprecode.benchmark.entrants import entrant_of
from satprecode.benchmark.frozen import cases_of
from satprecode.evaluation import Study
from satprecode.fleet import FleetScheme
from satprecode.flux.zones import Zone
from tests.support import assert_close

pytestmark = pytest.mark.filterwarnings("ignore::satprecode.SatprecodeWarning")
REGION = Region(500, latitude_deg=46, longitude_deg=20)
SCENARIO = Scenario(4, 2, (3, 3), region=REGION, power_dbm=45)


def spoil(system):
    gain = system.link_gain
    gain *= 1e3
    system.power_w.numpy()[:] *= 9
    system.weight.zero_()
    system.places.up[:] *= -1


def polite(csi):
    return precode(csi, "steered")


def rude(csi):
    weights = polite(csi)
    spoil(csi)
    return weights


def polite_to_fleets(fleet):
    return precode(fleet, "steered_pc", rounds=1)


def rude_to_fleets(fleet):
    precoder = polite_to_fleets(fleet)
    spoil(fleet)
    fleet.user.zero_()
    return precoder


def state(system):
    tensors = [value for value in vars(system).values() if isinstance(value, torch.Tensor)]
    return np.concatenate([np.ravel(values) for values in (*tensors, *system.places[:5])])


def study(scheme):
    figures = {"rates": {}, "loads": {"kind": "loads"}}
    return (
        Study("s", figures, SCENARIO, drops=1, draws=4).run({"mine": scheme, "other": "ss_m"}).value
    )


def service(scheme):
    settings = {"duration_s": 1, "users_per_slot": 4, "harm_share": 1, "slots_per_step": 2}
    result = simulate(4, {"mine": scheme, "other": "steered"}, scenario=SCENARIO, **settings)
    return result.users.throughput_mbit_s


CALLERS = {
    "polish": lambda scheme: precode(SCENARIO.sample(2), scheme, polish=1),
    "study": study,
    "service": service,
}
PAIRS = {
    "cluster": (polite, rude),
    "fleet": (FleetScheme(polite_to_fleets), FleetScheme(rude_to_fleets)),
}


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize("caller", CALLERS)
def test_an_edit_in_place_changes_no_result(caller, kind):
    expected, found = (CALLERS[caller](scheme) for scheme in PAIRS[kind])
    assert np.array_equal(found, expected, equal_nan=True)


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize("as_fleet", [False, True])
def test_the_callers_system_stays_as_it_was(kind, as_fleet):
    system = Fleet.of(SCENARIO.sample(1)) if as_fleet else SCENARIO.sample(1)
    before = state(system)
    precode(system, PAIRS[kind][1])
    assert np.array_equal(state(system), before)


@pytest.mark.parametrize("name", ["dtn", "fleetnet_0"])
def test_so_it_does_under_a_hook_on_one_of_our_networks(name):
    scheme = load_method(name)
    system = Fleet.of(SCENARIO.sample(1)) if name == "fleetnet_0" else SCENARIO.sample(1)
    before = state(system)
    scheme.network.register_forward_hook(lambda _, inputs, __: inputs[0].places.up.fill(0))
    precode(system, scheme)
    assert np.array_equal(state(system), before)


def test_and_in_the_benchmark():
    case = cases_of("paper")[0]
    csi = case.load()[0]
    before = csi.link_gain.clone()
    entrant = entrant_of(lambda own: (polite(own), own.link_gain.zero_())[0])
    entrant.run_alone(case, csi)
    entrant.precode(case, csi)
    assert torch.equal(csi.link_gain, before)


def test_a_start_stays_as_it_was():
    csi = SCENARIO.sample(1)
    dense, sparse = precode(csi, "rzf"), precode(csi, "rzf", sparse=True)
    precode(csi, lambda csi, start: start.zero_(), start=dense)
    silent = FleetScheme(lambda fleet, start: (start, start.weights.zero_())[0])
    precode(csi, silent, start=sparse)
    assert torch.equal(dense, precode(csi, "rzf")) and torch.equal(sparse.dense(), dense)


def test_polish_keeps_to_the_zones_whatever_a_scheme_does_to_their_points():
    def run(factor):
        def scheme(fleet, protection):
            protection.gain.mul_(factor)
            return polite_to_fleets(fleet)

        return precode(fleet, FleetScheme(scheme), polish=2, protect=[zone]).weights

    fleet = Area(SCENARIO, num_users=4).sample()
    zone = Zone("zone", shapely.Point(21, 46), -140.0)
    assert torch.equal(run(0), run(1))


def test_a_subclass_of_fleet_scheme_keeps_its_attributes_and_its_options():
    class Mine(FleetScheme):
        def __init__(self):
            self.network = self.name = self.function = self.training = "mine"
            super().__init__(self.run, "other")

        def run(self, fleet, rounds=1):
            assert {self.network, self.name, self.function, self.training} == {"mine"}
            return precode(fleet, "steered_pc", rounds=rounds)

    csi = SCENARIO.sample(1)
    assert torch.equal(precode(csi, Mine(), rounds=2), precode(csi, "steered_pc", rounds=2))
    with pytest.raises(InputError, match="did you mean rounds"):
        precode(csi, Mine(), round=2)


def test_a_compiled_function_without_a_signature_is_run_as_a_scheme():
    with pytest.raises(InputError, match=r"precoder must be .* not \[1, 4, 2\]"):
        precode(SCENARIO.sample(1), operator.attrgetter("link_gain"))


@pytest.mark.parametrize("name", ["ms_jowm", "dtn"])
def test_threads_change_no_result(name):
    csi = SCENARIO.sample(9)
    with torch_threads(1):
        alone = precode(csi, name)
    with torch_threads(2):
        assert_close(precode(csi, name), alone, 1e-9)


@pytest.mark.parametrize("name", method_names())
def test_a_loaded_scheme_survives_pickling_with_what_it_declares(name):
    scheme = pickle.loads(pickle.dumps(load_method(name)))
    is_for_fleets = name.startswith(("fleet", "pric")) or name in (
        "coordinated",
        "steered_pc",
        "tapered",
    )
    assert scheme.name == name and isinstance(scheme, FleetScheme) == is_for_fleets
    option = "criterion" if name.startswith("pric") else "rounds"
    assert (option in inspect.signature(scheme).parameters) == is_for_fleets
    assert hasattr(scheme, "network") == hasattr(scheme, "training") == scheme.is_trained

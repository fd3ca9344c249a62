import dataclasses
import itertools
import signal
from datetime import timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from skyfield.api import EarthSatellite, load, wgs84

from satprecode import (
    InputError,
    LinkBudget,
    Region,
    SatprecodeWarning,
    Scenario,
    WalkerDelta,
    load_method,
    read_constellation,
    simulate,
)
from satprecode.scenario.blockage import SURROUNDINGS
from satprecode.service import Service
from satprecode.service.channels import Channels
from satprecode.service.handover import Handover
from satprecode.service.scheduler import ProportionalFair, RoundRobin, Tuning
from satprecode.service.terminals import read_terminals
from tests import orbits
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore:the input is far", "ignore:a terminal gets only")
SMALL = Scenario(8, 3, (6, 6), min_elevation_deg=10)
FIXED = {"users_per_slot": 8, "harm_share": 0.3}
HEADER = "id,latitude_deg,longitude_deg"


def places(*rows, header=HEADER, encoding="utf-8"):
    Path("places.csv").write_bytes("\n".join([header, *rows]).encode(encoding))
    return "places.csv"


def lone_rate(longitude_deg, **settings):
    """One terminal on the equator, and one satellite that is over longitude 0 at the start."""
    orbit = WalkerDelta(1, 1, inclination_deg=0)
    scenario = Scenario(1, 1, phase_var=0, k_factor_db=90, constellation=orbit, **settings)
    result = simulate(
        places(f"a,0,{longitude_deg}"), "steered", scenario=scenario, duration_s=0.002
    )
    return result.users.throughput_mbit_s[0]


def test_a_lone_terminal_gets_the_rate_of_its_link_budget():
    free_space_db = 20 * np.log10(4 * np.pi * 600e3 * 2e9 / 299_792_458)
    noise_dbm = 10 * np.log10(1.380649e-23 * 290 * 30e3) + 30 + 7
    snr_db = 35 + 6 + 20 - free_space_db - 0.1 - 0.04 - noise_dbm  # The model adds 0.1 dB; gases.
    assert lone_rate(0) == pytest.approx(20 * np.log2(1 + 10 ** (snr_db / 10)), rel=0.005)
    assert lone_rate(0, hardware="practical") == pytest.approx(20 * 6 * 948 / 1024)


def test_3gpps_reference_satellite_gives_its_carrier_to_noise_ratio():
    off_nadir = np.degrees(np.arcsin(6378.137 / 6978.137 * np.cos(np.radians(30))))
    mbit_s = lone_rate(
        60 - off_nadir,
        array=(1, 1),
        link_budget=LinkBudget(element_gain_dbi=30),
        power_dbm=34 + 30 - 30 + 10 * np.log10(0.03),
        zenith_loss_db=(3 + 2.2 + 0.1 - 0.1) * np.sin(np.radians(30)),
    )
    assert 10 * np.log10(2 ** (mbit_s / 20) - 1) == pytest.approx(6.6, abs=0.15)


def test_a_satellite_rises_and_sets_when_skyfield_says():
    name, *lines = orbits.as_tle().splitlines()[:3]
    Path("one.tle").write_text("\n".join([name, *lines]))
    scale, ours = load.timescale(builtin=True), read_constellation("one.tle", time=orbits.TIME)
    day = [scale.from_datetime(ours.time + timedelta(days=n)) for n in (0, 1)]
    times, kinds = EarthSatellite(*lines, ts=scale).find_events(wgs84.latlon(45, 7), *day, 20)
    rise, _, fall = times[list(kinds).index(0) :].utc_datetime()[:3]
    scenario = Scenario(1, 1, (2, 2), min_elevation_deg=20, constellation=ours)
    start, length = rise - timedelta(seconds=10), (fall - rise).total_seconds()
    settings = {"start_time": start, "duration_s": length + 20, "slots_per_step": 1, "draws": 1}
    result = simulate(places("a,45,7"), "ss_m", scenario=scenario, **settings)
    served = result.timeline.time_s[result.timeline.total_mbit_s > 0]
    assert (served.min(), served.max() + 1) == pytest.approx((10, 10 + length), abs=1.5)
    assert set(result.satellites.name) == {name}


@pytest.mark.parametrize("kind", [lambda weight: ProportionalFair(weight, 300), RoundRobin])
def test_with_fixed_rates_each_terminal_has_the_slots_of_its_weight(kind):
    weight, rate = np.array([1, 1, 2, 3, 1, 0.0]), np.array([0.5, 4, 1, 2, 3, 3])
    scheduler, slots = kind(weight), np.zeros(6)
    view = SimpleNamespace(usable_snr=np.full(6, 1e6), sharing=1, cell=np.arange(6))
    view.overlap = lambda pool: csr_array((len(pool),) * 2)
    for _ in range(2000):
        chosen, _ = scheduler.choose(view, Tuning(2, 1))
        scheduler.update(chosen, rate[chosen])
        slots[chosen] += 1
    assert slots / 2000 == pytest.approx(2 * weight / weight.sum(), abs=0.01)


def test_the_fair_scheduler_beats_taking_turns_and_starves_no_town():
    scenario = SMALL.variant(region=Region(towns=1, town_share=0.3), hardware="practical")
    fair, turns = (
        simulate(
            32,
            ["steered", "ms_jocdwm"],
            scenario=scenario,
            duration_s=10,
            scheduler=kind,
            **FIXED,
        ).summary
        for kind in ("proportional_fair", "in_turn")
    )
    assert (fair.geometric_mean_mbit_s > 1.1 * turns.geometric_mean_mbit_s).all()
    assert (fair.outage_share == 0).all() and fair.total_mbit_s[1] > 1.2 * fair.total_mbit_s[0]


def test_halving_the_step_moves_the_total_little():
    whole, half = (
        simulate(24, "ms_jocdwm", scenario=SMALL, duration_s=20, step_s=step, **FIXED).summary
        for step in (1, 0.5)
    )
    assert half.total_mbit_s[0] == pytest.approx(whole.total_mbit_s[0], rel=0.02)


def test_a_scheme_does_not_depend_on_the_others():
    settings = {"scenario": SMALL, "hardware": "practical", "duration_s": 2, "blockage": True}
    settings |= {"users_per_slot": 8, "draws": 16}
    alone = simulate(20, "rzf", **settings).users.throughput_mbit_s
    both = simulate(20, {"a": "ss_m", "b": load_method("rzf")}, **settings).users
    assert both.throughput_mbit_s[both.scheme == "b"].tolist() == alone.tolist()


def test_hysteresis_spares_handovers():
    up = read_terminals(places("a,46,8")).up

    def handovers(hysteresis_deg):
        sky = Handover(SMALL, Service(hysteresis_deg=hysteresis_deg), up)
        steps = [sky.advance(seconds) for seconds in range(0, 900, 5)]
        arrivals = sum(len(set(b.numbers) - set(a.numbers)) for a, b in itertools.pairwise(steps))
        assert arrivals == sum(step.handovers for step in steps)
        return arrivals

    assert handovers(0) > handovers(20) > handovers(90) > 0


def test_blockage_has_the_tables_share_and_lasts_for_seconds():
    up, service = np.tile(read_terminals(places("a,46,8")).up, (4000, 1)), Service(blockage="urban")
    sky = Handover(SMALL, service, up)
    serving = sky.peek(0)

    def snr(seconds, blockage="urban"):
        channels = Channels(SMALL, dataclasses.replace(service, blockage=blockage), up, sky)
        return channels.at(serving, seconds).fleet.snr.view(3, -1).T.numpy()

    clear = snr(0, False)
    now, soon, later = (snr(seconds) != clear for seconds in (4.5, 5.5, 10))
    look = serving.positions - 6_378_137 * up[0]
    elevation = np.degrees(np.arcsin(look @ up[0] / np.linalg.norm(look, axis=1)))
    share = (
        np.interp(elevation, range(10, 91, 10), SURROUNDINGS["urban"].line_of_sight_percent) / 100
    )
    assert 1 - now.mean(0) == pytest.approx(share, abs=0.03)
    independent = (2 * share * (1 - share)).mean()
    assert (now != soon).mean() == pytest.approx(independent / 5, rel=0.15)
    assert (now != later).mean() == pytest.approx(independent, rel=0.1)
    loss_db = 10 * np.log10(clear / snr(4.5))[now].mean()
    assert 25 < loss_db < 31


def test_those_without_a_turn_are_counted_but_not_as_in_outage():
    settings = {"duration_s": 1, "users_per_slot": 20, "harm_share": 1, "outage_mbit_s": 1e-6}
    result = simulate(2000, "ss_m", scenario=SMALL, draws=8, **settings)
    assert (result.users.throughput_mbit_s > 0).sum() == 80 and "too short" in str(result)
    assert (result.summary.no_turn_share[0], result.summary.outage_share[0]) == (0.96, 0)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (["007,-33.9,18.4,", "Köln,50.9,-7,2"], {"header": HEADER + ",weight"}),
        (
            ["18,4;-33,9;1;007", "", "-7;50,9;2;Köln"],
            {"header": "Sites\nLon;Lat (°);Weight;Name", "encoding": "utf-16"},
        ),
        (["007\t33.9° S\tE 18.4\t1", "Köln\t50.9N\t7 w\t2"], {"header": "id\tlat\tlon\tweight"}),
    ],
)
def test_terminal_tables_as_people_write_them(rows, options):
    terminals = read_terminals(places(*rows, **options))
    assert [list(field) for field in terminals[:4]] == [
        ["007", "Köln"],
        [-33.9, 50.9],
        [18.4, -7],
        [1, 2],
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,1,2", "b,139.7,35.7"], "row 3: latitude_deg = 139.7 .* swapped"),
        (["a,7 E,50 N"], "row 2: .* swapped"),
        (["a,1,400"], "row 2: longitude_deg = 400"),
        (["a,1,"], "row 2: longitude_deg is empty"),
        (["a,north,2"], "row 2: latitude_deg = 'north' is not a number"),
        (["a,1,2", "b,1,2", "a,3,4"], "row 4: id 'a' is repeated from row 2"),
        ([], "no rows"),
    ],
)
def test_bad_terminal_tables(rows, message):
    with pytest.raises(InputError, match=message):
        read_terminals(places(*rows))


@pytest.mark.parametrize(
    "override",
    [
        "duration_s=0",
        "terminals=0",
        "terminals=no.csv",
        "scheduler=fair",
        "blockage=forest",
        "start_time=noon",
    ],
)
def test_bad_settings(failing_cli, override):
    assert failing_cli("simulate", override).refused(override.split("=")[override.endswith("csv")])


def test_the_command_writes_its_report_and_keeps_its_format(cli):
    table = places("=A1,46,8", "b,48,11", "pole,-90,0")
    with pytest.warns(SatprecodeWarning, match="1 of 3 terminals, such as 'pole'"):
        out = cli(
            "simulate",
            f"terminals={table}",
            "duration_s=2.5",
            "scenario.array=4x4",
            "users_per_slot=2",
            "hardware=practical",
            "hydra.run.dir=run",
        ).out
    users = pd.read_csv("run/report/users.csv")
    assert users.id.tolist() == ["'=A1", "b", "pole"] * 3 and "geometric mean" in out
    assert (users.throughput_mbit_s > 0).tolist() == [True, True, False] * 3
    assert {path.stem for path in Path("run/report").glob("*.png")} == {
        "distribution",
        "over_time",
        "map",
    }
    for stored in (FIXTURES / "service_v1").iterdir():
        old, new = pd.read_csv(stored), pd.read_csv(f"run/report/{stored.name}")
        assert list(new)[: old.shape[1]] == list(old) and len(new) == len(old)


def test_an_interrupted_run_keeps_what_it_has(failing_cli, monkeypatch):
    advance = Handover.advance

    def interrupted(sky, seconds):
        if seconds > 3:
            signal.raise_signal(signal.SIGINT)
        return advance(sky, seconds)

    monkeypatch.setattr(Handover, "advance", interrupted)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    result = failing_cli("simulate", "terminals=4", "schemes=[ss_m]", "hydra.run.dir=run")
    assert result.status == 130 and "after 3 of 600 steps" in result.err
    with pytest.warns(SatprecodeWarning, match="stopped after 3 steps"):
        partial = simulate(4, "ss_m")
    assert pd.read_csv("run/report/users.csv").throughput_mbit_s.tolist() == pytest.approx(
        partial.users.throughput_mbit_s.tolist()
    )

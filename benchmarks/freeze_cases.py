"""Draw one track's cases, and search for their best known values.

    python -m benchmarks.freeze_cases FOLDER TRACK

It writes TRACK.npz and TRACK.json, and touches no other file. A released track never changes, so
one that the folder already has is refused. The drops are of the split ``benchmark``, which nothing
trains or validates on.
"""

import argparse
import dataclasses
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from satprecode import CSI, Area, CsiError, Fleet, Hardware, Region, Scenario, Terminal, solve
from satprecode._utils.segments import top_of_each
from satprecode.benchmark import frozen
from satprecode.benchmark.best_known import find_best
from satprecode.benchmark.certificates import best_beams, check_certificate
from satprecode.io.disk import write_text
from satprecode.scenario import RandomSystems
from satprecode.solvers.general.solver import run_rounds
from satprecode.system.base import ARRIVAL
from satprecode.system.fleet import SERVING_SATELLITES
from satprecode.system.terminal import RECEIVERS

SPLIT = "benchmark"
PAPER = Scenario()
PRACTICAL = Hardware.preset("practical")
POWERS = {f"{power}dbm": {"power_dbm": power} for power in (35, 20, 50)}
# The users' demands are in these ratios, in turn, and so many times what all could get at once.
DEMAND_RATIOS = (0.5, 1, 2)
DEMAND_LOADS = {"min_power": 0.9, "met_demand": 2}
CLUSTER_DROPS = 8


class Drawn(NamedTuple):
    """Some drops, and by the name of each case the scenario's settings that it changes."""

    name: str
    scenario: Scenario
    system: CSI | Fleet
    cases: dict[str, dict[str, Any]]


def clusters(name: str, scenario: Scenario, drops: int, seed: int, **cases: Any) -> Drawn:
    return Drawn(name, scenario, scenario.drops(range(drops), SPLIT, seed), cases or {"": {}})


def paper() -> Iterator[Drawn]:
    cases: dict[str, Any] = {f"{power}dbm": {"power_dbm": power} for power in (35, 20, 50)}
    cases |= {f"{p}dbm_low_phase_error": {"power_dbm": p, "phase_var": 0.05} for p in (35, 50)}
    yield clusters("", PAPER, 32, 0, **cases)


def sizes() -> Iterator[Drawn]:
    chosen = [(96, 5, 10), (12, 5, 10), (24, 5, 10), (48, 2, 10), (48, 8, 10), (48, 12, 10)]
    chosen += [(48, 5, 6), (48, 5, 16), (48, 5, 32), (12, 2, 4), (96, 8, 16)]
    for seed, (users, satellites, side) in enumerate(chosen, 100):
        scenario = PAPER.variant(num_users=users, num_satellites=satellites, array=(side, side))
        yield clusters(f"k{users}_s{satellites}_{side}x{side}", scenario, 16, seed)


def anywhere() -> Iterator[Drawn]:
    for number in range(40):
        scenario = RandomSystems().system(number, SPLIT)
        name = f"{number:02}{'_towns' * bool(scenario.region.towns)}"
        yield clusters(name, scenario, 3, 200 + number)


def imperfect() -> Iterator[Drawn]:
    cases = {
        "35dbm_angle_1deg": {"csi_error": CsiError(1)},
        "35dbm_angle_2deg": {"csi_error": CsiError(2)},
        "50dbm_angle_half_deg": {"power_dbm": 50, "csi_error": CsiError(0.5)},
        "50dbm_angle_1deg": {"power_dbm": 50, "csi_error": CsiError(1)},
        "50dbm_position_5km": {"power_dbm": 50, "csi_error": CsiError(position_km=5)},
        "35dbm_gain_2db": {"csi_error": CsiError(gain_db=2)},
        "35dbm_practical": {"hardware": PRACTICAL},
        "50dbm_practical": {"power_dbm": 50, "hardware": PRACTICAL},
        "35dbm_everything": {"hardware": PRACTICAL, "csi_error": CsiError(0.5, 5, 1)},
    }
    yield clusters("", PAPER, 12, 300, **cases)


def fleet() -> Iterator[Drawn]:
    cases: dict[str, dict[str, Any]] = {f"{p}dbm": {"power_dbm": p} for p in (35, 20, 50)}
    cases["35dbm_practical"] = {"hardware": PRACTICAL}
    scenario = PAPER.variant(region=Region(1800))
    for number in range(4):
        yield Drawn(f"area{number}", scenario, Area(scenario).moment(number, SPLIT, 400), cases)


def real() -> Iterator[Drawn]:
    cases = {"ports": {"hardware": Hardware(beam_ports=7)}, "full": {}}
    practical = {"practical_ports": {"hardware": PRACTICAL.replace(beam_ports=7)}}
    systems = {"system_3": (700, 40), "system_3_low": (550, 40), "system_4": (2200, 300)}
    for seed, (name, (radius_km, load)) in enumerate(systems.items(), 500):
        scenario = Scenario.preset(f"itu_{name}").variant(region=Region(radius_km))
        for number in range(2):
            system = Area(scenario, load).moment(number, SPLIT, seed)
            # Rating large arrays under calibration errors is slow, so only one area has them.
            own = cases if number else cases | practical
            yield Drawn(f"{name}_area{number}", scenario, system, own)


def clusters_and_a_fleet(scenario: Scenario, seed: int, cases: dict[str, Any]) -> Iterator[Drawn]:
    """In the fleet only a user's five strongest links may serve it, as a certificate needs."""
    yield clusters("cluster", scenario, CLUSTER_DROPS, seed, **cases)
    scenario = scenario.variant(region=Region(1200))
    area = Area(scenario).moment(0, SPLIT, seed + 1)
    links = top_of_each(area.servable(area.snr), area.user, area.num_users, SERVING_SATELLITES)
    may_serve = torch.zeros_like(area.may_serve).index_fill(0, links, True)
    yield Drawn("fleet", scenario, area.replace(may_serve=may_serve), cases)


def max_min() -> Iterator[Drawn]:
    return clusters_and_a_fleet(PAPER, 600, POWERS)


def min_power() -> Iterator[Drawn]:
    return clusters_and_a_fleet(PAPER, 700, POWERS)


def met_demand() -> Iterator[Drawn]:
    return clusters_and_a_fleet(PAPER, 800, POWERS)


def terminals() -> Iterator[Drawn]:
    cases = {receiver: {"terminal": Terminal((2, 2), receiver)} for receiver in RECEIVERS}
    return clusters_and_a_fleet(PAPER.variant(**cases["beam"]), 900, cases)


def demands_of(case: frozen.Case) -> list[list[float]]:
    system = case.load()
    ratios = np.resize(DEMAND_RATIOS, system.num_users)
    share = solve(system.replace(demand=ratios), "max_min").value.numpy()
    return list((DEMAND_LOADS[case.track] * share[:, None] * ratios).round(2).tolist())


def certified(case: frozen.Case) -> frozen.Case:
    """With its optimum and the solver's last prices, scaled until they meet their condition."""
    system = case.load()
    found = run_rounds(system, case.criterion, SERVING_SATELLITES, 1e-8, 1000)
    csi, may_serve = case.load_dense()
    limit = csi.power_w.numpy()
    user_price = found.variables.price.view(len(csi), -1).numpy() * limit[:, :1]
    power_price = found.variables.power_price.view(len(csi), -1).numpy()
    if case.criterion.is_cost:
        target = 2 ** np.array(case.demand) - 1
        power_price = power_price.clip(1)
        for step in np.geomspace(1e-10, 1e-3, 29):
            mu = best_beams(csi, may_serve, user_price, power_price)[0]
            is_over = (user_price * mu > target * (1 - 1e-10)).any(1, keepdims=True)
            if not is_over.any():
                break
            user_price = user_price * (1 - step * is_over)
    else:
        budget = (power_price * limit).sum(1, keepdims=True)
        user_price = user_price * (1 + 1e-10) * budget / user_price.sum(1, keepdims=True)
    optimum = case.criterion.value(system, found.precoder).tolist()
    prices = {"user_price": user_price.tolist(), "power_price": power_price.tolist()}
    case = dataclasses.replace(case, best_known=optimum, **prices)
    check_certificate(case)
    return case


def with_best_known(case: frozen.Case) -> frozen.Case:
    if case.track in DEMAND_LOADS:
        case = dataclasses.replace(case, demand=demands_of(case))
    if frozen.TRACK_NAMED[case.track].is_certified:
        return certified(case)
    return dataclasses.replace(case, best_known=[round(value, 4) for value in find_best(case)])


def arrays_of(drawn: Drawn, with_places: bool) -> dict[str, np.ndarray]:
    system = drawn.system
    names = ["link_gain", "k_factor"]
    names += ["theta_x", "theta_y"] if isinstance(system, CSI) else ["y", "x"]
    names += ARRIVAL if system.terminal.is_directional else ()
    arrays = {name: getattr(system, name).numpy().astype(np.float32) for name in names}
    if isinstance(system, Fleet):
        arrays |= {
            name: getattr(system, name).numpy().astype(np.int32) for name in ("start", "user")
        }
    if drawn.name == "fleet":
        arrays["may_serve"] = vars(system)["may_serve"].numpy()
    if with_places or drawn.name == "fleet":
        arrays |= {name: getattr(system.places, name) for name in frozen.PLACE_FIELDS}
    return {f"{drawn.name}/{name}": value for name, value in arrays.items()}


def settings_of(scenario: Scenario) -> dict[str, Any]:
    budget = scenario.link_budget
    return {
        "array": scenario.array,
        "power_dbm": scenario.power_dbm,
        "phase_var": scenario.phase_var,
        "noise_w": budget.noise_w,
        "bandwidth_hz": budget.bandwidth_hz,
        "element_gain_dbi": budget.element_gain_dbi,
        "hardware": {k: v for k, v in vars(scenario.hardware).items() if v != getattr(Hardware, k)},
        "csi_error": {k: v for k, v in vars(scenario.csi_error).items() if v},
    } | ({} if scenario.terminal.is_plain else {"terminal": vars(scenario.terminal)})


DRAWS = {draw.__name__: draw for draw in (paper, sizes, anywhere, imperfect, fleet, real)}
DRAWS |= {draw.__name__: draw for draw in (max_min, min_power, met_demand, terminals)}


def freeze(folder: Path, track: str) -> None:
    for file in folder.glob("*.json"):
        if track in json.loads(file.read_text(encoding="utf-8")):
            raise SystemExit(f"{file} already has the track {track}")
    drawn = list(DRAWS[track]())
    with_places = track == "imperfect" or track in frozen.FLEET_TRACKS
    arrays: dict[str, Any] = {k: v for one in drawn for k, v in arrays_of(one, with_places).items()}
    folder.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(folder / f"{track}.npz", **arrays)
    frozen.FOLDER = folder
    lines = []
    for one in drawn:
        # Where the systems are drawn too, they are the samples. Elsewhere the drops are.
        is_sample = track == "anywhere" or track in frozen.FLEET_TRACKS
        drops = CLUSTER_DROPS if one.name == "fleet" else len(one.system)
        samples = [one.name if is_sample else str(drop) for drop in range(drops)]
        for ending, changes in one.cases.items():
            name = "_".join(part for part in (track, one.name, ending) if part)
            settings = settings_of(one.scenario.variant(**changes))
            case = with_best_known(frozen.Case(track, name, one.name, settings, samples, []))
            fields = {k: v for k, v in list(vars(case).items())[2:] if v is not None}
            lines.append(f'"{name}": {json.dumps(fields)}')
            print(name, np.mean(case.best_known), flush=True)
    cases = ",\n".join(lines)
    write_text(folder / f"{track}.json", f'{{\n"{track}": {{\n{cases}\n}}\n}}\n')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("track", choices=DRAWS)
    freeze(**vars(parser.parse_args()))

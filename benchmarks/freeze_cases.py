"""Draw one track's cases, and search for their best known values.

    python -m benchmarks.freeze_cases FOLDER TRACK

It writes TRACK.npz and TRACK.json, and touches no other file. A released track never changes, so
one that the folder already has is refused. The drops are of the split ``benchmark``, which nothing
trains or validates on.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satprecode import CSI, Area, CsiError, Fleet, Hardware, Region, Scenario
from satprecode.benchmark import frozen
from satprecode.benchmark.best_known import find_best
from satprecode.io.disk import write_text
from satprecode.scenario import RandomSystems

SPLIT = "benchmark"
PAPER = Scenario()
PRACTICAL = Hardware.preset("practical")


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


def arrays_of(drawn: Drawn, with_places: bool) -> dict[str, np.ndarray]:
    system = drawn.system
    names = ["link_gain", "k_factor"]
    names += ["theta_x", "theta_y"] if isinstance(system, CSI) else ["y", "x"]
    arrays = {name: getattr(system, name).numpy().astype(np.float32) for name in names}
    if isinstance(system, Fleet):
        arrays |= {
            name: getattr(system, name).numpy().astype(np.int32) for name in ("start", "user")
        }
    if with_places:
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
    }


DRAWS = {draw.__name__: draw for draw in (paper, sizes, anywhere, imperfect, fleet, real)}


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
        samples = [one.name if is_sample else str(drop) for drop in range(len(one.system))]
        for ending, changes in one.cases.items():
            name = "_".join(part for part in (track, one.name, ending) if part)
            settings = settings_of(one.scenario.variant(**changes))
            found = find_best(frozen.Case(track, name, one.name, settings, samples, []))
            best = [round(value, 4) for value in found]
            case = {"drops": one.name, "settings": settings, "samples": samples, "best_known": best}
            lines.append(f'"{name}": {json.dumps(case)}')
            print(name, np.mean(best), flush=True)
    cases = ",\n".join(lines)
    write_text(folder / f"{track}.json", f'{{\n"{track}": {{\n{cases}\n}}\n}}\n')


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("track", choices=DRAWS)
    freeze(**vars(parser.parse_args()))

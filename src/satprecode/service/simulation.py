"""A service, step by step."""

import contextlib
import dataclasses
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import torch

from satprecode._utils.checks import replace_known
from satprecode._utils.errors import InputError, warn
from satprecode._utils.parallel import core_count, thread_pool, torch_threads
from satprecode._utils.progress import with_progress
from satprecode.api.methods import Method, named_schemes
from satprecode.api.scheme import in_evaluation_mode, is_all_ours
from satprecode.flux.doubts import are_in_view, warn_if_certain, warn_if_swapped, warn_of_unreached
from satprecode.flux.zones import ZONE_OPTIONS, as_zones
from satprecode.fused import fused_kernels
from satprecode.io.disk import PathLike
from satprecode.scenario import Scenario
from satprecode.scenario.itu_systems import ITU_SYSTEMS
from satprecode.service.result import ServiceResult
from satprecode.service.run import Job, Run
from satprecode.service.settings import Service
from satprecode.service.tables import result_of
from satprecode.service.terminals import is_file, load_terminals, with_demands
from satprecode.system.csi_error import CsiError, warn_if_beyond_model
from satprecode.system.hardware import Hardware
from satprecode.system.terminal import Terminal

DEFAULT_SCHEMES = ("steered", "ms_jocdwm", "beamnet")
# With terminals to choose from, the paper's arrays do better with more users a slot than its 48.
_DEFAULT_SCENARIO = Scenario(num_users=64, min_elevation_deg=10)


def _finished(jobs: list[Job], pool: Executor) -> Iterator[None]:
    """Yield as each job ends. Those of a scheme that may not suit threads run on this one."""
    futures = [pool.submit(torch.no_grad()(work)) for scheme, work in jobs if is_all_ours(scheme)]
    for scheme, work in jobs:
        if not is_all_ours(scheme):
            yield torch.no_grad()(work)()
    for future in futures:
        yield future.result()


def _band_of(scenario: Scenario) -> dict[str, Any]:
    """The setting of the band, if the scenario has the orbits and the carrier of a real system."""
    for system in ITU_SYSTEMS.values():
        own = system.settings()
        if all(getattr(scenario, name) == own[name] for name in ("constellation", "carrier_ghz")):
            return {"bandwidth_mhz": system.bandwidth_mhz}
    return {}


class Simulation:
    """The constructor checks and reads everything. See `simulate` for the arguments."""

    def __init__(
        self,
        terminals: int | PathLike,
        schemes: Sequence[Method] | Mapping[str, Method],
        scenario: Scenario,
        service: Service,
        workers: int | None = None,
        **reading: Any,
    ) -> None:
        self._service = service
        self._workers = workers or core_count()
        self._runs: list[Run] = []
        options = {name: getattr(service, f"zone_{name}") for name in ZONE_OPTIONS}
        zones = as_zones(service.protect, service.flux_limit_db, "zone_{name}={value}", **options)
        named = named_schemes(schemes)
        self._schemes = list(named.values())
        if not named:
            raise InputError("schemes must name at least one scheme")
        warn_if_beyond_model(scenario.hardware, scenario.csi_error, scenario.array)
        reading["bandwidth_mhz"] = service.bandwidth_mhz
        for seed in range(service.seed, service.seed + service.repeats):
            if not (self._runs and is_file(terminals)):
                loaded = load_terminals(terminals, scenario.region, seed, **reading)
            own = dataclasses.replace(service, seed=seed)
            self._runs.append(Run(with_demands(loaded, scenario, own), named, scenario, own, zones))
        self._runs[0].check_criterion()
        if zones:
            warn_if_swapped(zones, self._runs[0].terminals.up)
            warn_if_certain(scenario.hardware, service.flux_confidence)
        self.steps_done = 0

    def run(self) -> Generator[int, None, None]:
        """Yields the number of steps done, after each. Schemes and repeats run side by side."""
        pool = thread_pool(self._workers)
        with fused_kernels(), torch_threads(1), in_evaluation_mode(self._schemes):
            try:
                jobs = [job for run in self._runs for job in run.preparations(run is self._runs[0])]
                list(with_progress(_finished(jobs, pool), len(jobs), "preparing", "scheme"))
                steps = self._service.steps
                for step in with_progress(range(steps), steps, "simulating", "step"):
                    list(_finished([job for run in self._runs for job in run.begin(step)], pool))
                    for run in self._runs:
                        run.finish(step)
                    self.steps_done = step + 1
                    yield step + 1
            finally:
                for run in self._runs:
                    run.stop()
                pool.shutdown(cancel_futures=True)

    def warn_of_the_unseen(self) -> None:
        """Of the terminals and the zones that no serving satellite has seen."""
        run = self._runs[0]
        run.warn_of_the_unserved()
        if run.zones:
            satellites = np.concatenate([step.at_start for step in run.history])
            warn_of_unreached(run.zones, are_in_view(run.zones, satellites))

    def result(self) -> ServiceResult:
        """Of the steps done so far, of which there must be one."""
        return ServiceResult.combined([result_of(run) for run in self._runs])


def simulate(
    terminals: int | PathLike = 480,
    schemes: Sequence[Method] | Mapping[str, Method] = DEFAULT_SCHEMES,
    *,
    scenario: Scenario | str | None = None,
    hardware: Hardware | str | None = None,
    csi_error: CsiError | None = None,
    terminal: Terminal | str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    columns: str | Sequence[str] | None = None,
    weight_column: str | None = None,
    **settings: Any,
) -> ServiceResult:
    """The throughput in Mbit/s that each terminal gets under each scheme, as the satellites pass.

    A terminal's throughput is the bandwidth times its delivered rate, averaged over all slots.
    After Ctrl-C the result covers the time simulated so far.

    Args:
        terminals: how many to draw in the scenario's region, or a file of places, each with a
            ``weight`` if some matter more, and a ``demand_mbit_s`` if they ask for a rate.
        schemes: names, checkpoints or functions of CSI; as a mapping, with names of your own.
        scenario: the orbits, arrays, power and channel. By default the paper's, with a 10° mask.
            Its ``num_users`` is where the search for the users a slot starts. A name, such as
            ``itu_system_3``, gives that system with the same mask. A real system brings its band.
        hardware: a payload to use in place of the scenario's.
        csi_error: errors of the CSI to use in place of the scenario's.
        terminal: what every user receives with, in place of the scenario's.
        encoding: the code page of a table in a legacy code page.
        sheet: the sheet of a workbook, if several hold terminals.
        layer: the layer of a GeoPackage that holds the terminals; by default all do.
        columns: the names of a table's columns, if it has no header.
        weight_column: the column that holds the weights, such as ``population``.
        settings: those of `satprecode.service.Service`, such as ``duration_s``.

    Example:
        >>> result = simulate(12, ["steered", "beamnet"], duration_s=3, hardware="practical")
        >>> list(result.summary.scheme), len(result.users)
        (['steered', 'beamnet'], 24)
    """
    if isinstance(scenario, str):
        mask = _DEFAULT_SCENARIO.min_elevation_deg
        scenario = Scenario.preset(scenario).variant(min_elevation_deg=mask)
    scenario = scenario or _DEFAULT_SCENARIO
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario or a system's name, not {scenario!r}")
    service = replace_known(Service(), "a setting of the service", _band_of(scenario) | settings)
    sections = {"hardware": hardware, "csi_error": csi_error, "terminal": terminal}
    if given := {name: value for name, value in sections.items() if value is not None}:
        scenario = scenario.variant(**given)
    reading: dict[str, Any] = {"encoding": encoding, "sheet": sheet, "layer": layer}
    reading |= {"columns": columns, "weight_column": weight_column}
    simulation = Simulation(terminals, schemes, scenario, service, **reading)
    try:
        with contextlib.closing(simulation.run()) as steps:
            for _ in steps:
                pass
    except KeyboardInterrupt:
        if not simulation.steps_done:
            raise
        warn(f"stopped after {simulation.steps_done} steps, which the result covers", stacklevel=2)
    simulation.warn_of_the_unseen()
    return simulation.result()

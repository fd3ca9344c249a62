"""A service, step by step."""

import contextlib
import dataclasses
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import torch

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError, SatprecodeWarning
from satprecode._utils.parallel import core_count, thread_pool, torch_threads
from satprecode._utils.progress import with_progress
from satprecode.api.methods import Method, named_schemes
from satprecode.api.scheme import in_evaluation_mode, is_all_ours
from satprecode.fused import fused_kernels
from satprecode.io.disk import PathLike
from satprecode.scenario import Scenario
from satprecode.scenario.itu_systems import ITU_SYSTEMS
from satprecode.service.result import ServiceResult
from satprecode.service.run import Job, Run
from satprecode.service.settings import Service
from satprecode.service.tables import result_of
from satprecode.service.terminals import is_file, load_terminals, with_demands
from satprecode.service.zones import warn_after, warn_before, zones_of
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
        zones = zones_of(service)
        named = named_schemes(schemes)
        self._schemes = list(named.values())
        if not named:
            raise InputError("schemes must name at least one scheme")
        warn_if_beyond_model(scenario.hardware, scenario.csi_error, scenario.array)
        for seed in range(service.seed, service.seed + service.repeats):
            if not (self._runs and is_file(terminals)):
                loaded = load_terminals(
                    terminals, scenario.region, seed, bandwidth_mhz=service.bandwidth_mhz, **reading
                )
            own = dataclasses.replace(service, seed=seed)
            self._runs.append(Run(with_demands(loaded, scenario, own), named, scenario, own, zones))
        self._runs[0].check_criterion()
        warn_before(self._runs[0])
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
        self._runs[0].warn_of_the_unserved()
        warn_after(self._runs[0])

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
    for name in settings:
        check_choice(
            "a setting of the service", name, (f.name for f in dataclasses.fields(Service))
        )
    if isinstance(scenario, str):
        mask = _DEFAULT_SCENARIO.min_elevation_deg
        scenario = Scenario.preset(scenario).variant(min_elevation_deg=mask)
    scenario = scenario or _DEFAULT_SCENARIO
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario or a system's name, not {scenario!r}")
    settings = _band_of(scenario) | settings
    scenario = scenario if hardware is None else scenario.variant(hardware=hardware)
    scenario = scenario if csi_error is None else scenario.variant(csi_error=csi_error)
    scenario = scenario if terminal is None else scenario.variant(terminal=terminal)
    simulation = Simulation(
        terminals,
        schemes,
        scenario,
        Service(**settings),
        encoding=encoding,
        sheet=sheet,
        layer=layer,
        columns=columns,
        weight_column=weight_column,
    )
    try:
        with contextlib.closing(simulation.run()) as steps:
            for _ in steps:
                pass
    except KeyboardInterrupt:
        if not simulation.steps_done:
            raise
        note = f"stopped after {simulation.steps_done} steps, which the result covers"
        warnings.warn(note, SatprecodeWarning, stacklevel=2)
    simulation.warn_of_the_unseen()
    return simulation.result()

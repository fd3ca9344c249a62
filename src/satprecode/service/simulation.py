"""A service, step by step."""

import contextlib
import dataclasses
import warnings
from collections.abc import Generator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from satprecode import limits
from satprecode.checks import check_choice
from satprecode.errors import InputError, SatprecodeWarning
from satprecode.hardware import Hardware
from satprecode.io.disk import PathLike
from satprecode.methods import load_method
from satprecode.parallel import torch_threads
from satprecode.precoding.beams import Scheme
from satprecode.progress import progress_bar
from satprecode.scenario import Scenario
from satprecode.scenario.geometry import Array, latitude_longitude
from satprecode.service.result import FORMAT_VERSION, ServiceResult, geometric_mean
from satprecode.service.server import Server, best_count
from satprecode.service.settings import Service
from satprecode.service.sky import Serving, Sky
from satprecode.service.snapshot import Channels
from satprecode.service.terminals import load_terminals
from satprecode.trained import TrainedScheme
from satprecode.twins import compiled_twins

DEFAULT_SCHEMES = ("steered", "ms_jocdwm", "beamnet")
# With terminals to choose from, the paper's arrays do better with more users a slot than its 48.
_DEFAULT_SCENARIO = Scenario(num_users=64, min_elevation_deg=10)
# Where in the run the pilots for the users a slot take place.
_PILOT_MOMENTS = (0.17, 0.5, 0.83)
# With fewer slots than this, chance decides much of a terminal's throughput.
_FEWEST_TURNS = 5


class _Progress(NamedTuple):
    """All that whole steps have delivered. It is replaced at once, so a stop cannot tear it."""

    steps: int
    megabits: Array  # [scheme, terminal]
    in_view: np.ndarray


def _named(
    schemes: Sequence[PathLike | Scheme] | Mapping[str, PathLike | Scheme],
) -> dict[str, Scheme]:
    if not isinstance(schemes, Mapping):
        listed = [schemes] if isinstance(schemes, str) else schemes
        schemes = {
            getattr(one, "name" if isinstance(one, TrainedScheme) else "__name__", str(one)): one
            for one in listed
        }
    if not schemes:
        raise InputError("schemes must name at least one scheme")
    return {name: load_method(one) for name, one in schemes.items()}


class Simulation:
    """The constructor checks and reads everything. See `simulate` for the arguments."""

    def __init__(
        self,
        terminals: int | PathLike,
        schemes: Sequence[PathLike | Scheme] | Mapping[str, PathLike | Scheme],
        scenario: Scenario,
        service: Service,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> None:
        self._service, self._scenario = service, scenario
        self._terminals = load_terminals(
            terminals, scenario.region, service.seed, encoding=encoding, sheet=sheet
        )
        weight, up = self._terminals.weight, self._terminals.up
        count = (
            service.users_per_slot
            if isinstance(service.users_per_slot, int)
            else scenario.num_users
        )
        count = min(count, int(np.count_nonzero(weight)))
        limits.drops_per_chunk(
            count, scenario.num_satellites, scenario.array[0] * scenario.array[1]
        )
        scenario.hardware.warn_if_beyond_model(scenario.array)
        self._sky = Sky(scenario, service, up[weight > 0])
        self._channels = Channels(scenario, service, up)
        self._servers = [Server(n, s, service, weight, count) for n, s in _named(schemes).items()]
        self._done = _Progress(0, np.zeros((len(self._servers), len(up))), np.zeros(len(up), bool))
        self._history: list[tuple[Serving, Array]] = []

    def _prepare(self) -> None:
        """Let pilot runs choose the users a slot where wanted, and warn of what is amiss."""
        service, sky = self._service, self._sky
        moments = ((sky.peek(t), t) for t in service.duration_s * np.array(_PILOT_MOMENTS))
        pilots = [self._channels.at(s, t, service.steps) for s, t in moments if len(s.numbers)]
        for place, server in enumerate(self._servers):
            if service.users_per_slot == "best" or (
                service.users_per_slot is None and server.scheme is load_method("steered")
            ):
                self._servers[place] = dataclasses.replace(server, count=best_count(server, pilots))
            if isinstance(server.scheme, TrainedScheme) and pilots:
                able = np.flatnonzero(pilots[0].snr.any(1))
                server.scheme.warn_if_unfamiliar(pilots[0].csi(able[: server.count]))
        turns = service.steps * service.slots_per_step * min(s.count for s in self._servers)
        if (each := turns / np.count_nonzero(self._terminals.weight)) < _FEWEST_TURNS:
            note = (
                f"a terminal gets only about {each:.1f} slots, so its throughput is a rough "
                "figure; raise slots_per_step"
            )
            warnings.warn(note, SatprecodeWarning, stacklevel=3)

    def run(self) -> Generator[int, None, None]:
        """Yields the number of steps done, after each."""
        service = self._service
        with (
            compiled_twins(),
            torch_threads(1),
            progress_bar(service.steps, "simulating", "step", delay=1.0) as bar,
        ):
            with torch.no_grad():
                self._prepare()
            for step in range(service.steps):
                self._step(step)
                bar.update()
                yield step + 1

    @torch.no_grad()
    def _step(self, step: int) -> None:
        service, done = self._service, self._done
        start, end = service.span(step)
        serving = self._sky.advance((start + end) / 2)
        mbit_s, in_view = np.zeros_like(done.megabits), done.in_view
        if len(serving.numbers):
            snapshot = self._channels.at(serving, (start + end) / 2, step)
            rates = [server.serve(snapshot, service.slots_per_step) for server in self._servers]
            mbit_s, in_view = service.bandwidth_mhz * np.array(rates), in_view | snapshot.snr.any(1)
        self._history.append((serving, mbit_s.sum(1)))
        self._done = _Progress(step + 1, done.megabits + (end - start) * mbit_s, in_view)

    @property
    def steps_done(self) -> int:
        return self._done.steps

    def warn_of_the_unseen(self) -> None:
        unseen = np.flatnonzero(~self._done.in_view)
        if len(unseen):
            note = (
                f"{len(unseen)} of {len(self._terminals.id)} terminals, such as "
                f"{self._terminals.id[unseen[0]]!r}, never see a serving satellite above "
                f"{self._scenario.min_elevation_deg:g}° and get 0; they are far from the orbits or "
                "from the other terminals, or their latitude and longitude are swapped"
            )
            warnings.warn(note, SatprecodeWarning, stacklevel=3)

    def result(self) -> ServiceResult:
        """Of the steps done so far, of which there must be one."""
        service, (steps, megabits, in_view) = self._service, self._done
        history, duration = self._history[:steps], service.span(steps - 1)[1]
        times, handovers = service.step_s * np.arange(steps), [s.handovers for s, _ in history]
        counted, places = in_view & (self._terminals.weight > 0), self._terminals._asdict()
        del places["weight"]
        summary, users, timeline = [], [], []
        for place, server in enumerate(self._servers):
            throughput, name = megabits[place] / duration, {"scheme": server.name}
            served = throughput[counted] if counted.any() else np.zeros(1)
            summary.append(
                {
                    **name,
                    "users_per_slot": server.count,
                    "total_mbit_s": throughput.sum(),
                    "geometric_mean_mbit_s": geometric_mean(served) if served.any() else 0.0,
                    "p5_mbit_s": np.quantile(served, 0.05),
                    "outage_share": np.mean(served < service.outage_mbit_s),
                    "handovers": sum(handovers),
                    "terminals_in_view": in_view.sum(),
                    "duration_s": duration,
                    "hardware": str(self._scenario.hardware),
                    "format_version": FORMAT_VERSION,
                }
            )
            users.append(pd.DataFrame({**name, **places, "throughput_mbit_s": throughput}))
            totals = [total[place] for _, total in history]
            timeline.append(
                pd.DataFrame(
                    {**name, "time_s": times, "total_mbit_s": totals, "handovers": handovers}
                )
            )
        tracks = [
            (step, times[step], number, self._sky.names[number], *latitude_longitude(position))
            for step, (serving, _) in enumerate(history)
            for number, position in zip(serving.numbers, serving.positions, strict=True)
        ]
        columns = ["step", "time_s", "satellite", "name", "latitude_deg", "longitude_deg"]
        joined = (pd.concat(tables, ignore_index=True) for tables in (users, timeline))
        return ServiceResult(
            pd.DataFrame(summary), next(joined), next(joined), pd.DataFrame(tracks, columns=columns)
        )


def simulate(
    terminals: int | PathLike = 480,
    schemes: Sequence[PathLike | Scheme] | Mapping[str, PathLike | Scheme] = DEFAULT_SCHEMES,
    *,
    scenario: Scenario | None = None,
    hardware: Hardware | str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **settings: Any,
) -> ServiceResult:
    """The throughput in Mbit/s that each terminal gets under each scheme, as the satellites pass.

    A terminal's throughput is the bandwidth times its delivered rate, averaged over all slots.
    After Ctrl-C the result covers the time simulated so far.

    Args:
        terminals: how many to draw in the scenario's region, or a table of them with ``id``,
            ``latitude_deg``, ``longitude_deg`` and optionally ``weight``.
        schemes: names, checkpoints or functions of CSI; as a mapping, with names of your own.
        scenario: the orbits, arrays, power and channel. By default the paper's, with a 10° mask and
            64 users a slot.
        hardware: in place of the scenario's.
        encoding: of a table in a legacy code page.
        sheet: of a workbook, if several hold terminals.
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
    scenario = scenario or _DEFAULT_SCENARIO
    scenario = scenario if hardware is None else scenario.variant(hardware=hardware)
    simulation = Simulation(terminals, schemes, scenario, Service(**settings), encoding, sheet)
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

"""Training a fleet's network on the rate itself: its module and its data."""

import functools
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError
from satprecode._utils.seeding import generator
from satprecode.api.scheme import FleetScheme
from satprecode.criteria.slopes import checked_value
from satprecode.criteria.sum_rate import fair_rate
from satprecode.nn import Network
from satprecode.nn.losses import criterion_loss
from satprecode.rates.amplifiers import transmit_sparse
from satprecode.scenario import DropSource, Scenario
from satprecode.scenario.random_areas import RandomAreas, Task, aimed_at
from satprecode.solvers.fleet.schemes import fleet_wsr
from satprecode.solvers.fleet.smooth_rates import smooth_fleet_rates
from satprecode.system.fleet import Fleet
from satprecode.system.sparse_precoder import SparsePrecoder
from satprecode.training.base import PrecodingModule
from satprecode.training.batches import as_tasks, copied, on_a_copy
from satprecode.training.labels import settings_of
from satprecode.training.loaders import PrecodingData
from satprecode.training.problems import RandomProblems
from satprecode.training.record import Record, record_of_fleets, record_of_problems
from satprecode.training.scores import against_pricing

_USUAL_AREAS = RandomAreas()


def _precoder(task: Task, scheme: FleetScheme) -> tuple[Fleet, SparsePrecoder]:
    """The fleet, and the checked precoder of a scheme, which gets the options that it names."""
    options = {name: copied(v) for name, v in task.options.items() if scheme.takes_option(name)}
    fleet, precoder = on_a_copy(functools.partial(scheme, **options), task.fleet)
    return fleet, transmit_sparse(fleet, precoder, scheme.__name__)


def _outcome(task: Task, scheme: FleetScheme) -> tuple[Tensor, Tensor]:
    """The rates [drop, user] within any flux limit, and the watts [drop, satellite]."""
    fleet, precoder = _precoder(task, scheme)
    return smooth_fleet_rates(fleet, precoder, task.protection), precoder.satellite_power()


def _log_rate(task: Task, rates: Tensor) -> Tensor:
    """[drop]: the log of the weighted α-fair mean rate."""
    return (fair_rate(rates, task.fleet.weight * task.fleet.present, task.fairness) + 1e-12).log()


def _loss(task: Task, rates: Tensor, power_w: Tensor) -> Tensor:
    if task.criterion is None:
        return -_log_rate(task, rates)
    return criterion_loss(task.criterion, rates, power_w, task.fleet)


def _reference_log_rate(task: Task) -> Tensor:
    with torch.autocast(task.fleet.device.type, enabled=False):
        return _log_rate(task, _outcome(task, FleetScheme(fleet_wsr))[0])


class FleetModule(PrecodingModule, splits_batches=True, logs_more=False):
    """Training without labels, for a `FleetNetwork` such as `FleetNet`.

    The loss is −log of the weighted α-fair mean of R_AP1, with each area's own α. Where an area has
    a protected zone, the rates are those after the satellites are backed off for its limit.
    With the module's ``criterion``, or else the task's, the loss is that of `RateModule`.

    A batch is a `Task`, a `Fleet`, a `CSI` or a list of them, and ``predict`` gives a
    `SparsePrecoder` for each. ``val/rate`` is the geometric mean over the areas of their α-fair
    mean rates, and ``val/ratio`` divides it by that of ``fleet_wsr``.

    Args:
        network: from a fleet to a sparse precoder. It gets the options that its ``forward`` names.
        **kwargs: ``optimizer`` and the other arguments of `PrecodingModule`.
    """

    needs_areas = True

    def __init__(self, network: Network, **kwargs: Any) -> None:
        super().__init__(network, **kwargs)
        if not network.takes_fleets:
            raise InputError(
                f"the network {network.name} takes no fleets; derive it from "
                "satprecode.nn.FleetNetwork if it is meant to, or else use RateModule"
            )

    @property
    def _scheme(self) -> FleetScheme:
        return FleetScheme(self.network, self.network.name)

    def loss(self, batch: Task) -> Tensor:  # type: ignore[override]
        loss = _loss(batch, *_outcome(batch, self._scheme))
        # DDP wants a gradient for every weight, and most areas leave the extra round idle.
        return loss + 0 * torch.cat([parameter.flatten() for parameter in self.parameters()]).sum()

    def _systems(self, batch: Any) -> list[Task]:
        if self.criterion is None:
            return as_tasks(batch)
        fairness = getattr(self.criterion, "fairness", 0.0)
        tasks = (task._replace(fairness=fairness) for task in as_tasks(batch))
        return [aimed_at(task, self.criterion) for task in tasks]

    def _record_of(self, batch: Any) -> Record:
        fleets, *_, criteria = zip(*self._systems(batch), strict=True)
        return record_of_fleets(fleets) | record_of_problems(criteria, fleets, self.network)

    def _predict(self, batch: Task) -> SparsePrecoder:
        return _precoder(batch, self._scheme)[1]

    def _scores(self, batch: Task, first_drop: int) -> dict[str, Tensor]:  # type: ignore[override]
        rates, watts = _outcome(batch, self._scheme)
        is_ours = type(self).loss is FleetModule.loss
        scores = {
            "loss": _loss(batch, rates, watts) if is_ours else self.loss(copied(batch)),
            "rate": _log_rate(batch, rates),
            "sum_rate": rates.sum(1),
            "reference": self._remembered(_reference_log_rate, batch),
        }
        if criterion := batch.criterion:
            value = checked_value(criterion, rates, watts, batch.fleet)
            problem = batch.fleet, criterion, batch.serving_satellites, batch.protection
            scores |= against_pricing(value, self._remembered, *problem)
        # An area counts once, whatever its drops.
        return {name: value.double().mean()[None] for name, value in scores.items()}

    def _metrics(self, means: dict[str, Tensor]) -> dict[str, Tensor]:
        log_ratio = means["rate"] - means.pop("reference")
        return means | {"rate": means["rate"].exp(), "ratio": log_ratio.exp()}


class FleetData(PrecodingData):
    """Fresh small areas for every step, each a `Task`.

    Args:
        source: a scenario, for all that ``areas`` does not draw. Of any other source, such as a
            file, the drops are taken as they are.
        areas: the ranges of the areas' settings.
        systems: how many areas a step takes on each rank.
        train_drops: how many areas make an epoch. Every epoch has new ones.
        val_drops: how many areas validate.
        test_drops: how many areas test.
        seed: the seed of the areas.
        num_workers: processes that make the training batches ahead, as for a ``DataLoader``.
        problems: gives each area a criterion, demands and a terminal of its own.
    """

    def __init__(
        self,
        source: DropSource,
        areas: RandomAreas = _USUAL_AREAS,
        *,
        systems: int = 2,
        train_drops: int = 250,
        val_drops: int = 24,
        test_drops: int = 2,
        seed: int = 0,
        num_workers: int = 0,
        problems: RandomProblems | None = None,
    ) -> None:
        super().__init__(
            source, seed, num_workers, val=val_drops, test=test_drops, train=train_drops
        )
        self.areas = RandomAreas(**areas) if isinstance(areas, dict) else areas
        self.problems = problems
        self.systems = check_int("data.systems", systems, 1, 1024)

    def task(self, number: int, split: str) -> Task:
        """The area of a number in ``train``, ``val`` or ``test``."""
        if isinstance(self.source, Scenario):
            task = self.areas.task(number, split, self.seed, self.source)
        else:
            task = Task(Fleet.of(self.source.drops([number], split, self.seed)))
        if self.problems is None:
            return task
        return self.problems.posed(task, generator(self.seed, f"{split}/problem", number))

    def batch(self, step: int, rank: int = 0, ranks: int = 1) -> list[Task]:
        """The training batch of a step on a rank."""
        first = (step * ranks + rank) * self.systems
        return [self.task(number, "train") for number in range(first, first + self.systems)]

    def batches_per_epoch(self) -> float:
        return self.counts["train"] / self.systems

    def held_out_batches(self, split: str) -> list[Task]:
        return [self.task(number, split) for number in range(self.counts[split])]

    def describe(self) -> dict[str, Any]:
        """What a checkpoint records of its training data. Training widens the ranges."""
        return super().describe() | record_of_fleets(task.fleet for task in self.batch(0))

    def validation_settings(self) -> dict[str, Any]:
        problems = {"problems": repr(self.problems)} if self.problems else {}
        return super().validation_settings() | {"areas": settings_of(self.areas)} | problems

"""The base of the data modules, whose batch follows from the seeds, the step and the rank alone.

That is what makes a resumed run exact, and what gives each rank other drops. The training batches
form one numbered stream, and each epoch is its next stretch.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import torch
from lightning import LightningDataModule, Trainer
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError
from satprecode.scenario import DropSource
from satprecode.training.labels import settings_of


def batches_begun(trainer: Trainer) -> int:
    """How many training batches this rank has begun, in all epochs and before any resuming."""
    return trainer.fit_loop.total_batch_idx + 1


class PrecodingData(LightningDataModule):
    """Makes the loaders. A subclass gives the batches, and says what they are.

    Args:
        source: where drops come from.
        seed: the seed of the drops.
        num_workers: processes that make the training batches ahead, as for a `DataLoader`.
        drops: how many are wanted for ``train``, ``val`` and ``test``.

    Attributes:
        counts: how many drops each split has, which is fewer if the source has fewer.
    """

    def __init__(self, source: DropSource, seed: int, num_workers: int, **drops: int) -> None:
        super().__init__()
        if not isinstance(source, DropSource):
            raise InputError(
                "the source must be a Scenario or another DropSource, not a "
                f"{type(source).__name__}; drops that you have at hand go into a DataLoader"
            )
        self.source = source
        self.seed = check_int("data.seed", seed)
        self.num_workers = check_int("data.num_workers", num_workers, 0, 1024)
        self.counts = {
            split: min(check_int(f"data.{split}_drops", count, 1), source.count(split) or count)
            for split, count in drops.items()
        }

    def batch(self, step: int, rank: int = 0, ranks: int = 1) -> Any:
        """The training batch of a step on a rank."""
        raise NotImplementedError

    def batches_per_epoch(self) -> float:
        """How many training batches make an epoch, on all ranks together."""
        raise NotImplementedError

    def held_out_batches(self, split: str) -> list[Any]:
        """All the drops of ``val`` or ``test``, a few at a time."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """What a checkpoint records of its training data. Training widens the sizes and ranges."""
        return {"data_digest": getattr(self.source, "digest", None)}

    def validation_settings(self) -> dict[str, Any]:
        """All that determines the validation drops, as plain values."""
        return {"source": settings_of(self.source), "seed": self.seed, "drops": self.counts["val"]}

    def train_dataloader(self) -> DataLoader:
        trainer: Any = self.trainer
        rank, ranks = self._rank_and_ranks()
        # An epoch ends with a whole step of the optimiser.
        together = trainer.accumulate_grad_batches if trainer else 1
        steps = together * math.ceil(self.batches_per_epoch() / (ranks * together))
        dataset = _TrainingBatches(self, steps, ranks)
        repeats = trainer is not None and trainer.overfit_batches > 0
        return _ResumableLoader(
            dataset,
            batch_size=None,
            sampler=None if repeats else _Onward(dataset, ranks, rank, self._next_step),
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            collate_fn=_unchanged,
            generator=torch.Generator(),  # Which leaves the global generator alone.
        )

    def val_dataloader(self) -> DataLoader:
        return self._shared_out(self.held_out_batches("val"))

    def test_dataloader(self) -> DataLoader:
        return self._shared_out(self.held_out_batches("test"))

    def predict_dataloader(self) -> DataLoader:
        """The test drops."""
        return _loader_of(self.held_out_batches("test"))

    def _rank_and_ranks(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def _next_step(self) -> int | None:
        return batches_begun(self.trainer) if self.trainer else None

    def _shared_out(self, batches: list[Any]) -> DataLoader:
        """Empty lists even out the ranks, where a sampler would count some drops twice."""
        rank, ranks = self._rank_and_ranks()
        if ranks == 1:
            return _loader_of(batches)
        padded: Any = batches + [[]] * (-len(batches) % ranks)
        return _loader_of(padded, DistributedSampler(padded, ranks, rank, shuffle=False))


def _unchanged(batch: Any) -> Any:
    return batch


def _loader_of(batches: Any, sampler: DistributedSampler | None = None) -> DataLoader:
    return DataLoader(batches, batch_size=None, sampler=sampler, collate_fn=_unchanged)


class _TrainingBatches(Dataset):
    """The stream of all ranks' batches. Its length is an epoch's, but it has no end."""

    def __init__(self, data: PrecodingData, steps: int, ranks: int) -> None:
        self._data = copy.copy(data)
        self._data.trainer = None  # A worker process has no use for it.
        self._steps = steps
        self._ranks = ranks

    def __len__(self) -> int:
        return self._steps * self._ranks

    def __getitem__(self, number: int) -> Any:
        step, rank = divmod(number, self._ranks)
        return self._data.batch(step, rank, self._ranks)


class _Onward(DistributedSampler):
    """A rank's batches for an epoch, from where the trainer stands or the last epoch ended."""

    def __init__(
        self, dataset: Dataset, ranks: int, rank: int, next_step: Callable[[], int | None]
    ) -> None:
        super().__init__(dataset, ranks, rank, shuffle=False)
        self._next_step = next_step
        self._end = 0

    def __iter__(self) -> Iterator[int]:
        first = self._next_step()
        first = self._end if first is None else first
        self._end = first + len(self)
        for step in range(first, self._end):
            yield step * self.num_replicas + self.rank


class _ResumableLoader(DataLoader):
    """Tells Lightning that it resumes within an epoch. The trainer's count is all it needs."""

    def __iter__(self) -> Any:
        """Lightning asks for this before it restores its count, so the workers must wait."""
        yield from super().__iter__()

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        pass

"""The base of the data modules, whose batch follows from the seeds, the step and the rank alone.

That is what makes a resumed run exact, and what gives each rank other drops. The training batches
form one numbered stream, and each epoch is its next stretch.
"""

import copy
import dataclasses
import math
import os
import sys
import weakref
from collections.abc import Iterator
from typing import Any, Self

import torch
from lightning import LightningDataModule, Trainer
from lightning.pytorch.utilities.parsing import collect_init_args
from torch import distributed
from torch.utils.data import DataLoader, Dataset, DistributedSampler, SequentialSampler

from satprecode._utils.checks import check_int
from satprecode._utils.errors import InputError, warn
from satprecode.scenario import DropSource, Variation
from satprecode.scenario.random_areas import RandomAreas
from satprecode.training import stored
from satprecode.training.hyperparameters import plain_entries
from satprecode.training.labels import settings_of

# Lightning tells a data module of its trainer, but not a loader that was made beforehand.
_trainers: weakref.WeakKeyDictionary[Trainer, None] = weakref.WeakKeyDictionary()


def note_trainer(trainer: Trainer) -> None:
    """Let every loader of ours follow this trainer for as long as it runs."""
    _trainers[trainer] = None


def global_order_seed() -> int:
    """That of ``lightning.seed_everything``, or else 0."""
    return int(os.environ.get("PL_GLOBAL_SEED", 0))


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
        # Not by `save_hyperparameters`, which would put objects into any module's checkpoint.
        arguments = collect_init_args(sys._getframe(), [], classes=(PrecodingData,))[-1]
        for name, value in arguments.items():
            if type(value) in (Variation, RandomAreas):
                arguments[name] = dataclasses.asdict(value)
        self.hparams.update(plain_entries(arguments)[0])

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:
        """The data module with a checkpoint's seeds and sizes. Give it the ``source`` again."""
        file, content = stored.read(checkpoint_path)
        if cls.CHECKPOINT_HYPER_PARAMS_KEY not in content:
            note = f"{file} holds no data module's settings; what you do not pass takes its default"
            warn(note, stacklevel=2)
        return super().load_from_checkpoint(file, *args, **kwargs)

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
        dataset = _TrainingBatches(self)
        return _ResumableLoader(
            dataset,
            batch_size=None,
            sampler=_Onward(dataset, self),
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            collate_fn=_unchanged,
            generator=torch.Generator(),  # Which leaves the global generator alone.
        )

    def val_dataloader(self) -> DataLoader:
        return _shared_out(self.held_out_batches("val"), self)

    def test_dataloader(self) -> DataLoader:
        return _shared_out(self.held_out_batches("test"), self)

    def predict_dataloader(self) -> DataLoader:
        """The test drops."""
        batches: Any = self.held_out_batches("test")
        return DataLoader(batches, batch_size=None, collate_fn=_unchanged)

    def _running_trainer(self) -> Any:
        """The trainer that is at work now, if any. ``trainer`` may be that of an earlier fit."""
        known = (self.trainer, *reversed(list(_trainers)))
        return next((one for one in known if one and one.state.status == "running"), None)

    def _rank_and_ranks(self) -> tuple[int, int]:
        if trainer := self._running_trainer():
            return trainer.global_rank, trainer.world_size
        if distributed.is_available() and distributed.is_initialized():
            return distributed.get_rank(), distributed.get_world_size()
        return 0, 1


def _unchanged(batch: Any) -> Any:
    return batch


class _OwnShare(DistributedSampler, SequentialSampler):
    """A sampler that finds its rank when it is used, as a loader may be older than the ranks.

    Lightning leaves these two kinds alone, under DDP and with ``overfit_batches``.
    """

    def __init__(self, dataset: Any, data: PrecodingData) -> None:
        self.dataset: Any = dataset
        self._data = data

    def __len__(self) -> int:
        return math.ceil(len(self.dataset) / self._data._rank_and_ranks()[1])

    def __iter__(self) -> Iterator[int]:
        rank, ranks = self._data._rank_and_ranks()
        return iter(range(rank, len(self) * ranks, ranks))


class _HeldOutBatches(list):
    """Empty lists even out the ranks, where Lightning's sampler would count some drops twice."""

    def __getitem__(self, number: Any) -> Any:
        is_past_end = isinstance(number, int) and number >= len(self)
        return [] if is_past_end else super().__getitem__(number)


def _shared_out(batches: list[Any], data: PrecodingData) -> DataLoader:
    dataset: Any = _HeldOutBatches(batches)
    return DataLoader(dataset, None, sampler=_OwnShare(dataset, data), collate_fn=_unchanged)


class _TrainingBatches(Dataset):
    """The stream of all ranks' batches. Its length is an epoch's, but it has no end."""

    def __init__(self, data: PrecodingData) -> None:
        self.follow(data)

    def follow(self, data: PrecodingData) -> None:
        """Note all that a worker process needs, which has no trainer."""
        self._ranks = data._rank_and_ranks()[1]
        self._data = copy.copy(data)
        self._data.trainer = None
        self._data.load_state_dict(data.state_dict())

    def __len__(self) -> int:
        return math.ceil(self._data.batches_per_epoch())

    def __getitem__(self, number: int) -> Any:
        step, rank = divmod(number, self._ranks)
        return self._data.batch(step, rank, self._ranks)


class _Onward(_OwnShare):
    """A rank's batches for an epoch, from where the trainer stands or the last epoch ended."""

    _end = 0

    def __len__(self) -> int:
        """An epoch ends with a whole step of the optimiser."""
        together = getattr(self._data._running_trainer(), "accumulate_grad_batches", 1)
        return together * math.ceil(super().__len__() / together)

    def __iter__(self) -> Iterator[int]:
        self.dataset.follow(self._data)
        first = self._end
        if trainer := self._data._running_trainer():
            first = 0 if trainer.overfit_batches else batches_begun(trainer)
        self._end = first + len(self)
        ranks = self._data._rank_and_ranks()[1]
        return (first * ranks + number for number in super().__iter__())


class _ResumableLoader(DataLoader):
    """Tells Lightning that it resumes within an epoch. The trainer's count is all it needs."""

    def __iter__(self) -> Any:
        """Lightning asks for this before it restores its count, so the workers must wait."""
        yield from super().__iter__()

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        pass

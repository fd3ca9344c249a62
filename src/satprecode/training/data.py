"""Data modules for the drops of one cluster: fresh ones, and stored ones with labels."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from satprecode._utils import limits
from satprecode._utils.checks import check_choice, check_int, check_list, check_number
from satprecode._utils.errors import InputError
from satprecode._utils.seeding import generator
from satprecode.io.channels.drop_source import FileDrops
from satprecode.nn.training_range import drop_size, input_ranges
from satprecode.scenario import DropSource, RandomSystems, Scenario
from satprecode.scenario.source import check_in_view
from satprecode.scenario.variation import Variation
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.system.csi import CSI
from satprecode.training.batches import Batch
from satprecode.training.labels import Labelled, LabelStore, settings_of
from satprecode.training.loaders import PrecodingData, global_order_seed

# The memory of a training step: about twice what the default networks take, to allow for others.
_BYTES_PER_LINK = 16_000
_BYTES_PER_PAIR = 300
_DROPS_PER_HELD_OUT_BATCH = 16
_DROPS_FOR_VIEW = 32
_SIZES = ("num_users", "num_satellites", "array")

USUAL_VARIATION = Variation()
_DTN_VARIATION = Variation(scheduler_share=0.05)
_NO_VARIATION = Variation(phase_var=None, k_factor_db=None, scheduler_share=0)


class DropData(PrecodingData):
    """Fresh drops for every step, without labels.

    Args:
        source: where drops come from, such as a `Scenario`.
        variation: the random conditions that the drops of every split are put under. The default
            draws a new phase variance for each. None takes them as the source gives them.
        batch_size: how many drops a step takes on each rank.
        train_drops: how many drops make an epoch. Every epoch has new ones, if the source has.
        val_drops: how many drops validate.
        test_drops: how many drops test.
        other_sizes: lists of ``num_users``, ``num_satellites`` and ``array``. Every second step
            takes a random combination of them, if the source can supply it.
        seed: the seed of the drops.
        order_seed: the seed of the order of the steps' sizes and of stored drops. None is that of
            ``lightning.seed_everything``, or else 0.
        num_workers: processes that make the training batches ahead, as for a ``DataLoader``.

    Example:
        >>> data = DropData(Scenario(num_users=6), batch_size=4, train_drops=40)
        >>> loader = data.train_dataloader()
        >>> len(loader), next(iter(loader)).csi
        (10, CSI(drops=4, users=6, satellites=5, array=(10, 10)))
    """

    def __init__(
        self,
        source: DropSource,
        variation: Variation | None = USUAL_VARIATION,
        *,
        batch_size: int = 8,
        train_drops: int = 2000,
        val_drops: int = 500,
        test_drops: int = 50,
        other_sizes: Mapping[str, Sequence[Any]] | None = None,
        seed: int = 0,
        order_seed: int | None = None,
        num_workers: int = 0,
    ) -> None:
        super().__init__(
            source, seed, num_workers, val=val_drops, test=test_drops, train=train_drops
        )
        if not self._takes(source):
            raise InputError("RandomSystems go with RandomSystemData, and other sources do not")
        if isinstance(variation, dict):  # As a checkpoint holds it.
            variation = Variation(**variation)
        if not isinstance(variation, Variation | None):
            raise InputError(f"variation must be a Variation or None, not {variation!r}")
        variation = variation or _NO_VARIATION
        if isinstance(source, FileDrops):  # What a file says of its channels is not drawn anew.
            phase_var = None if "phase_var" in source.given else variation.phase_var
            variation = dataclasses.replace(variation, k_factor_db=None, phase_var=phase_var)
        self.variation = variation
        self.batch_size = check_int("data.batch_size", batch_size, 1)
        self._order_seed = None if order_seed is None else check_int("seed", order_seed)
        self._restored: dict[str, int] = {}
        self._sized = self._variants(other_sizes or {})
        self._examples = [one.drops([0], "train", seed) for one in (source, *self._sized)]
        if isinstance(source, Scenario):
            check_in_view(source.drops(range(_DROPS_FOR_VIEW), "train", seed), source)
        for one in self._examples:
            per_drop = one.link_gain.numel() * (_BYTES_PER_LINK + _BYTES_PER_PAIR * one.num_users)
            limits.require_memory(batch_size * per_drop, "a training step", "lower data.batch_size")

    @staticmethod
    def _takes(source: DropSource) -> bool:
        """Whether all the drops of the source have one size."""
        return not isinstance(source, RandomSystems)

    @property
    def order_seed(self) -> int:
        if self._order_seed is not None:
            return self._order_seed
        module = getattr(self._running_trainer(), "lightning_module", None)
        return self._restored.get("order_seed", getattr(module, "_order_seed", global_order_seed()))

    def setup(self, stage: str) -> None:
        self._restored = {}

    def state_dict(self) -> dict[str, Any]:
        return {"order_seed": self.order_seed}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._restored = state_dict
        if self.trainer is None and self._order_seed is None:  # It is no resuming of one fit.
            self._order_seed = state_dict.get("order_seed")

    def _variants(self, sizes: Mapping[str, Sequence[Any]]) -> list[DropSource]:
        if not isinstance(sizes, Mapping):
            raise InputError(f"data.other_sizes must be a section or null, not {sizes!r}")
        lists = {}
        for name, values in sizes.items():
            check_choice("a key of data.other_sizes", name, _SIZES)
            lists[name] = check_list(f"data.other_sizes.{name}", values)
        combinations = itertools.product(*lists.values()) if lists else ()
        settings = (dict(zip(lists, values, strict=True)) for values in combinations)
        try:
            variants = [self.source.variant(**one) for one in settings]
        except InputError as error:
            raise InputError(f"data.other_sizes: {error}") from None
        return [variant for variant in variants if variant is not None]

    def _draw(self, source: DropSource, indices: Sequence[int], split: str) -> CSI:
        csi = source.drops(indices, split, self.seed)
        return self.variation.apply(csi, indices, split, self.seed)

    def batch(self, step: int, rank: int = 0, ranks: int = 1) -> Batch | list[Batch]:
        """The training batch of a step on a rank."""
        first = (step * ranks + rank) * self.batch_size
        return self._training_samples(range(first, first + self.batch_size), step)

    def batches_per_epoch(self) -> float:
        return self.counts["train"] / self.batch_size

    def _training_samples(self, numbers: range, step: int) -> Batch:
        source = self.source
        if self._sized and step % 2:
            choice = generator(self.order_seed, "size", step).integers(len(self._sized))
            source = self._sized[choice]
        return Batch(self._draw(source, numbers, "train"))

    def held_out(self, split: str) -> Batch:
        """All the drops of ``val`` or ``test``."""
        return Batch(self._draw(self.source, range(self.counts[split]), split), first_drop=0)

    def held_out_batches(self, split: str) -> list[Batch]:
        whole = self.held_out(split)
        chunks = whole.csi.chunks(most=_DROPS_PER_HELD_OUT_BATCH)
        return [whole.drops(slice(first, first + len(part))) for first, part in chunks]

    def describe(self) -> dict[str, Any]:
        first = self._training_samples(range(self.batch_size), 0).csi
        sizes = sorted({drop_size(one) for one in self._examples})
        return super().describe() | {"sizes": sizes, "ranges": input_ranges([first])}

    def validation_settings(self) -> dict[str, Any]:
        return super().validation_settings() | {"variation": settings_of(self.variation)}


class LabelledData(DropData):
    """A fixed set of drops, each labelled by the MS-JoCDWM solver at every power level.

    The labels are made before training starts, and are stored for every later run with the same
    drops. An epoch visits each drop once at each power. By default it shares its store with
    ``train.py model=dtn``, which takes fewer of the drops.

    Args:
        source: where drops come from, such as a `Scenario`.
        variation: the random conditions that the drops are put under, or None.
        train_drops: how many drops train.
        power_levels_dbm: the mean satellite powers at which every drop is labelled. They take the
            place of the source's own power.
        cache_dir: the folder of all label stores.
        workers: threads that make labels; by default one per core.
        **kwargs: ``batch_size``, ``val_drops`` and the other arguments of `DropData`.

    Example:
        >>> sizes = {"train_drops": 4, "val_drops": 2, "test_drops": 2}
        >>> data = LabelledData(Scenario(num_users=6), cache_dir=folder, **sizes)
        >>> next(iter(data.train_dataloader())).label.vector.shape
        torch.Size([8, 6, 6])
    """

    def __init__(
        self,
        source: DropSource,
        variation: Variation | None = _DTN_VARIATION,
        *,
        train_drops: int = 2500,
        power_levels_dbm: Sequence[float] = (20, 25, 30, 35, 40, 45, 50),
        cache_dir: str | Path = "data/labels",
        workers: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(source, variation, train_drops=train_drops, **kwargs)
        if self._sized or self.variation.power_dbm is not None:
            raise InputError(
                "data.other_sizes and data.variation.power_dbm must be null for a model that "
                "trains on labels, which have one size and the powers of data.power_levels_dbm"
            )
        name = "data.power_levels_dbm"
        levels = [
            check_number(name, v, *limits.POWER_DBM) for v in check_list(name, power_levels_dbm)
        ]
        self._levels = torch.tensor(levels, dtype=torch.float64)
        self.workers = None if workers is None else check_int("workers", workers, 1, 1024)
        links = sum(self.counts.values()) * self._examples[0].link_gain.numel()
        limits.require_memory(links * (100 + 24 * len(levels)), "the labels", "use fewer drops")
        root = Path(cache_dir).expanduser()
        self.store = LabelStore(root, source, self.variation, levels, self.seed, self.counts)
        self._splits: dict[str, Labelled] = {}

    def setup(self, stage: str) -> None:
        """Every rank helps to make the labels, through the store's locks, and then loads them."""
        super().setup(stage)
        self._load()

    def _load(self) -> None:
        if not self._splits:
            self.store.generate(self.workers)
            self._splits.update({split: self._stored(split) for split in self.counts})

    def _stored(self, split: str) -> Labelled:
        stored, label = self.store.load(split)
        # A shard holds only tensors. The settings, such as the hardware, are the source's.
        fields: dict[str, Any] = stored.tensors()
        if self._examples[0].csi_error.position_km:  # These need positions, which are drawn again.
            fields["places"] = self.source.drops(range(len(stored)), split, self.seed).places
        return Labelled(self._examples[0].replace(**fields), label)

    def _samples(self, split: str, drops: np.ndarray, levels: np.ndarray) -> Batch:
        self._load()
        csi, label = self._splits[split]
        at = torch.from_numpy(drops), torch.from_numpy(levels)
        receiver = Receiver(label.vector[at], label.weight[at])
        return Batch(csi[at[0]].at_power(self._levels[at[1]]), receiver)

    def _training_samples(self, numbers: range, step: int) -> Batch:
        size = self.counts["train"] * len(self._levels)
        picks = [_shuffle(self.order_seed, n // size, size)[n % size] for n in numbers]
        return self._samples("train", *np.divmod(picks, len(self._levels)))

    def batches_per_epoch(self) -> float:
        return self.counts["train"] * len(self._levels) / self.batch_size

    def held_out(self, split: str) -> Batch:
        """Every drop of ``val`` or ``test`` once, with the power levels taken in turn."""
        drops = np.arange(self.counts[split])
        return self._samples(split, drops, drops % len(self._levels))._replace(first_drop=0)

    def validation_settings(self) -> dict[str, Any]:
        return super().validation_settings() | {"power_levels_dbm": self._levels.tolist()}


@functools.lru_cache(maxsize=2)
def _shuffle(seed: int, epoch: int, size: int) -> np.ndarray:
    return generator(seed, "shuffle", epoch).permutation(size)

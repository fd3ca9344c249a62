"""The label store: MS-JoCDWM's receivers for numbered drops, in shards that any job may make."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from filelock import FileLock, Timeout

from satprecode._utils.errors import warn
from satprecode._utils.parallel import parallel_map
from satprecode._utils.progress import progress_bar
from satprecode.fused import fused_kernels
from satprecode.io.channels.containers import write_container
from satprecode.io.disk import check_version, remove_staged, writable_folder, write_text
from satprecode.nn.losses import normalise
from satprecode.scenario import DropSource, Scenario
from satprecode.scenario.variation import Variation
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.solvers.cluster.joint_wmmse import joint_wmmse
from satprecode.system.csi import CSI
from satprecode.system.csi_error import PERFECT
from satprecode.system.links import Links

FORMAT_VERSION = 1
# Part of every store's name: change it when the solver would give other labels.
_SOLVER = "ms_jocdwm, closed-form start, 10 iterations, tolerance 0.001"
_SHARD_DROPS = 50

Flawed = TypeVar("Flawed", Scenario, CSI)


class Shard(NamedTuple):
    split: str
    drops: range

    @property
    def name(self) -> str:
        return f"{self.split}-{self.drops.start:07d}-{len(self.drops)}.npz"


class Labelled(NamedTuple):
    """Drops, and their receivers with a power level as the second axis."""

    csi: CSI
    label: Receiver


def settings_of(value: Any) -> Any:
    """A dataclass by the fields not at their default, so that new fields rename no store."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    changed = {"class": type(value).__name__}
    for field in dataclasses.fields(value):
        factory = field.default_factory
        own = getattr(value, field.name)
        if own != (field.default if factory is dataclasses.MISSING else factory()):
            changed[field.name] = settings_of(own)
    return changed


def without_flaws(value: Flawed) -> Flawed:
    """A scenario or drops without what labels are blind to: any limit, and any error."""
    return dataclasses.replace(value, hardware=value.hardware.flawless, csi_error=PERFECT)


def _stored_fields(csi: CSI) -> dict[str, torch.Tensor]:
    """The direct path's phase has no bearing on labels or rates in the K×K form."""
    return {name: value for name, value in csi.tensors().items() if name != "los_phase"}


def read_shard(path: Path) -> Labelled | None:
    """None if the shard is missing or damaged. The archive's checksums cover every byte of data."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version = int(arrays.pop("format_version"))
    except PermissionError:
        raise
    except Exception:  # A damaged archive fails in many ways.
        return None
    check_version(path, version, FORMAT_VERSION)
    try:
        array = tuple(arrays.pop("array").tolist())
        tensors: dict[str, Any] = {name: torch.from_numpy(value) for name, value in arrays.items()}
        label = Receiver(tensors.pop("receiver_vector"), tensors.pop("receiver_weight"))
        return Labelled(CSI(array=array, **tensors), label)
    except (KeyError, TypeError, ValueError):
        return None


class LabelStore:
    """A folder named by a hash of all that determines the labels."""

    def __init__(
        self,
        root: Path,
        source: DropSource,
        variation: Variation,
        power_levels_dbm: Sequence[float],
        seed: int,
        counts: Mapping[str, int],
    ) -> None:
        if isinstance(source, Scenario):
            # Labels depend neither on the scenario's power nor on a phase variance that is redrawn.
            phase_var = source.phase_var if variation.phase_var is None else Scenario.phase_var
            source = source.variant(power_dbm=Scenario.power_dbm, phase_var=phase_var)
            source = without_flaws(source)
        self._source = source
        self._variation = variation
        self._seed = seed
        self._levels = list(power_levels_dbm)
        recipe = {"solver": _SOLVER, "seed": seed, "power_levels_dbm": self._levels}
        recipe |= {"source": settings_of(source), "variation": settings_of(variation)}
        self._recipe = json.dumps(recipe, sort_keys=True, indent=1)
        self.folder = root / hashlib.sha256(self._recipe.encode()).hexdigest()[:16]
        self.shards = [
            Shard(split, range(first, min(first + _SHARD_DROPS, count)))
            for split, count in counts.items()
            for first in range(0, count, _SHARD_DROPS)
        ]

    def generate(self, workers: int | None = None, part: int = 0, parts: int = 1) -> int:
        """Make every ``parts``-th shard that is missing or damaged. Returns how many it made.

        Each shard has a lock, which dies with its process. Processes that start together first
        share out the free shards, and then wait for the rest.
        """
        own = self.shards[part::parts]
        missing = [shard for shard in own if self._read(shard) is None]
        if not missing:
            return 0
        writable_folder(self.folder / "locks")
        write_text(self.folder / "recipe.json", self._recipe + "\n")
        if damaged := [shard.name for shard in missing if (self.folder / shard.name).exists()]:
            note = f"{self.folder}: damaged or out of date, and made again: {', '.join(damaged)}"
            warn(note, stacklevel=2)
        made = 0
        with progress_bar(len(own), "labels", "shard", len(own) - len(missing)) as bar:
            while missing:
                busy = []
                attempts = parallel_map(self._attempt, missing, workers)
                for shard, result in zip(missing, attempts, strict=True):
                    if result is None:
                        busy.append(shard)
                    else:
                        made += result
                        bar.update()
                missing = busy
        return made

    def load(self, split: str) -> Labelled:
        """All of a split, after `generate`."""
        parts = []
        for shard in (shard for shard in self.shards if shard.split == split):
            part = self._read(shard)
            if part is None:
                raise OSError(f"{self.folder / shard.name} went missing; run the command again")
            parts.append(part)
        label = Receiver(*map(torch.cat, zip(*(part.label for part in parts), strict=True)))
        return Labelled(CSI.concat([part.csi for part in parts]), label)

    def _drops(self, split: str, indices: Sequence[int]) -> CSI:
        csi = self._source.drops(indices, split, self._seed)
        return self._variation.apply(csi, indices, split, self._seed)

    def _read(self, shard: Shard) -> Labelled | None:
        """The shard, if it is whole and its first drop is still what the source gives."""
        stored = read_shard(self.folder / shard.name)
        if stored is None or stored.label.weight.shape[:2] != (len(shard.drops), len(self._levels)):
            return None
        old = stored.csi[0].tensors()
        new = _stored_fields(self._drops(shard.split, shard.drops[:1]))
        same = new.keys() <= old.keys() and all(
            old[name].shape == value.shape and torch.allclose(old[name], value, rtol=1e-6, atol=0)
            for name, value in new.items()
        )
        return stored if same else None

    def _attempt(self, shard: Shard) -> bool | None:
        """True if made here, False if made elsewhere meanwhile, None if still being made there."""
        try:
            with FileLock(self.folder / "locks" / f"{shard.name}.lock", timeout=0.05):
                if self._read(shard) is not None:
                    return False
                remove_staged(self.folder, shard.name)
                self._make(shard)
                return True
        except Timeout:
            return None

    def _make(self, shard: Shard) -> None:
        csi = self._drops(shard.split, shard.drops)
        by_level = []
        for level in self._levels:
            solved = [solver_label(chunk) for _, chunk in csi.at_power(level).chunks()]
            by_level.append([torch.cat(field) for field in zip(*solved, strict=True)])
        vector, weight = (torch.stack(field, 1).float() for field in zip(*by_level, strict=True))
        tensors = {**_stored_fields(csi), "receiver_vector": vector, "receiver_weight": weight}
        arrays = {name: value.numpy() for name, value in tensors.items()}
        header = {"format_version": FORMAT_VERSION, "array": np.array(csi.array)}
        write_container(self.folder / shard.name, header | arrays)


@torch.no_grad()
@fused_kernels()
def solver_label(csi: CSI) -> Receiver:
    """MS-JoCDWM's receivers, normalised."""
    return normalise(joint_wmmse(Links.of(without_flaws(csi)))[1])

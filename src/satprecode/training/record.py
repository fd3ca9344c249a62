"""The record of what a network was trained on, which its warnings of unusual input go by."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lightning import Trainer

from satprecode._utils.provenance import provenance
from satprecode.criteria import Criterion
from satprecode.criteria.names import settings_of
from satprecode.kernels.library import active_path
from satprecode.nn import Network
from satprecode.nn.fleet.training_range import FLEET_MARGINS, summarise_fleet
from satprecode.nn.training_range import drop_size, input_ranges, ranges_of
from satprecode.system.csi import CSI
from satprecode.system.fleet import Fleet
from satprecode.training.loaders import PrecodingData

Record = dict[str, Any]

# So many batches at the start of a run go into the record.
BATCHES = 100
# These hold for one run. Fine-tuning moves the old run's into the list ``earlier``.
_OF_ONE_RUN = ("command", "data_digest", "software", "criteria", "terminals")


def record_of_drops(batches: Sequence[CSI]) -> Record:
    """The sizes of some drops, and the ranges of their inputs."""
    return {"sizes": sorted(set(map(drop_size, batches))), "ranges": input_ranges(batches)}


def record_of_fleets(fleets: Iterable[Fleet]) -> Record:
    """The ranges of some fleets' inputs."""
    return {"sizes": [], "ranges": ranges_of(list(map(summarise_fleet, fleets)), FLEET_MARGINS)}


def record_of_problems(
    criteria: Iterable[Criterion | None], systems: Iterable[Any], network: Network
) -> Record:
    """The criteria and the terminals. No criterion stands for the network's own sum rate."""
    usual = {"name": "sum_rate", "fairness": float(getattr(network, "fairness", 0))}
    return {
        "criteria": [settings_of(criterion) if criterion else usual for criterion in criteria],
        "terminals": [system.terminal.kind for system in systems],
    }


def begin_run(network: Network, trainer: Trainer) -> None:
    """Record the software, and what the data module says of itself."""
    old = dict(network.training_record)
    if old.get("ranges") and trainer.ckpt_path is None:
        run = {key: old.pop(key) for key in _OF_ONE_RUN if key in old}
        network.training_record = old | {"earlier": [*old.get("earlier", []), run]}
    add(network, {"software": provenance(active_path())})
    if isinstance(data := getattr(trainer, "datamodule", None), PrecodingData):
        add(network, data.describe())


def _hull(one: Sequence[float], other: Sequence[float]) -> list[float]:
    return [min(one[0], other[0]), max(one[1], other[1])]


def add(network: Network, new: Mapping[str, Any]) -> None:
    """Widen the network's sizes, ranges, criteria and terminals. Of all else, the new holds."""
    old = network.training_record
    record = {**old, **new}
    record["sizes"] = sorted({tuple(size) for one in (old, new) for size in one.get("sizes", [])})
    record["ranges"] = dict(old.get("ranges", {}))
    for name, bounds in new.get("ranges", {}).items():
        record["ranges"][name] = _hull(bounds, record["ranges"].get(name, bounds))
    for key in new.keys() & {"criteria", "terminals"}:
        record[key] = list({repr(one): one for one in (*old.get(key, ()), *new[key])}.values())
    if "size_ranges" in old and "size_ranges" in new:
        record["size_ranges"] = list(map(_hull, old["size_ranges"], new["size_ranges"]))
    network.training_record = record

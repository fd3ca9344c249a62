"""What a module's checkpoint holds besides Lightning's state, and how it gives the module back."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import torch

from satprecode._utils.errors import InputError, SatprecodeWarning
from satprecode.io import checkpoints
from satprecode.nn import Network
from satprecode.training.hyperparameters import plain_entries

_SETTINGS_KEY = "hyper_parameters"
# The checkpoint's list of the constructor's arguments that it could not hold.
_LOST_KEY = "lost_hyper_parameters"
# Whether the module's constructor makes its own network, and so must not be given one.
_OWN_NETWORK_KEY = "makes_its_network"


def warn_if_not_rebuilt(network: Network) -> None:
    if fault := checkpoints.rebuilding_fault(network):
        note = f"a checkpoint may not give back the network {network.name}: {fault}"
        warnings.warn(note, SatprecodeWarning, stacklevel=2)


def add_arguments(
    checkpoint: dict[str, Any],
    network: Network,
    settings: Mapping[str, Any],
    lost: Iterable[str],
    makes_its_network: bool,
) -> None:
    """Put the arguments of a module's constructor into its checkpoint, as plain values."""
    kept, more_lost = plain_entries({k: v for k, v in settings.items() if k != "network"})
    head = checkpoints.header(network, network.training_record)
    head[_OWN_NETWORK_KEY] = makes_its_network
    head[_LOST_KEY] = sorted({*lost, *more_lost})
    checkpoint[checkpoints.HEADER_KEY] = head
    checkpoint[_SETTINGS_KEY] = kept
    checkpoint.pop("hparams_type", None)


def with_stored_network(kind: type, file: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that a user gave for a module of this kind, and the checkpoint's network."""
    if hasattr(file, "read"):
        start = file.tell()
        content = torch.load(file, map_location="cpu", weights_only=True)
        file.seek(start)
    else:
        content = checkpoints.read_archive(file)
    if "global_step" not in content:
        raise InputError(
            f"{file} holds only a network; use "
            f"{kind.__name__}(satprecode.load_method(FILE).network)"
        )
    head = content[checkpoints.HEADER_KEY]
    lost = set(head.get(_LOST_KEY, [])) - given.keys()
    if _SETTINGS_KEY not in content:
        lost = {"its hyperparameters, as an earlier release wrote it"}
    if lost:
        note = (
            f"{file} does not hold {', '.join(sorted(lost))}; what you do not pass "
            "to load_from_checkpoint takes its default"
        )
        warnings.warn(note, SatprecodeWarning, stacklevel=3)
    if "network" in given or head.get(_OWN_NETWORK_KEY):
        return dict(given)
    return {**given, "network": checkpoints.network_of(content, file)}

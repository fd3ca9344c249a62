"""What a module's checkpoint holds besides Lightning's state, and how it gives the module back."""

from collections.abc import Mapping
from typing import Any, TypeVar, cast

import torch

from satprecode._utils.errors import InputError, warn
from satprecode.io import checkpoints
from satprecode.nn import Network
from satprecode.training.hyperparameters import plain, plain_entries
from satprecode.training.optimizer import Optimisation

Module = TypeVar("Module")

_SETTINGS_KEY = "hyper_parameters"
# A run resumes without the objects among these, since its constructors make them again.
_MADE_ANEW = ("lr_schedulers", "datamodule_hyper_parameters")
# The checkpoint's list of the constructor's arguments that it could not hold.
_LOST_KEY = "lost_hyper_parameters"
# Whether the module's constructor makes its own network, and so must not be given one.
_OWN_NETWORK_KEY = "makes_its_network"


def _warn(note: str) -> None:
    warn(note, stacklevel=4)


def warn_if_not_rebuilt(network: Network) -> None:
    if fault := checkpoints.rebuilding_fault(network):
        _warn(f"a checkpoint may not give back the network {network.name}: {fault}")


def warn_if_another(network: Network, checkpoint: Mapping[str, Any]) -> None:
    if fault := checkpoints.probe_fault(network, checkpoint):
        _warn(f"this {network.name} is not the network that the checkpoint holds: {fault}")


def complete(checkpoint: dict[str, Any], module: Any) -> None:
    """Add a module's network and arguments, and leave only what a restricted loader builds."""
    settings = {**module.hparams, **module._optimisation.described()}
    settings.pop("network", None)
    checkpoint[_SETTINGS_KEY], lost = plain_entries(settings)
    head = checkpoints.header(module.network, module.network.training_record, checkpoint)
    head[_OWN_NETWORK_KEY] = module._makes_its_network
    head[_LOST_KEY] = sorted({*module._lost, *lost})
    checkpoint[checkpoints.HEADER_KEY] = head
    for key in ("hparams_type", "datamodule_hparams_type"):
        checkpoint.pop(key, None)
    _make_plain(checkpoint)


def _make_plain(checkpoint: dict[str, Any]) -> None:
    """Convert such values as NumPy's numbers and paths, and name what cannot be converted."""
    for key in checkpoint.keys() - {"state_dict"}:
        lost: list[str] = []
        try:
            checkpoint[key] = plain(checkpoint[key], lost if key in _MADE_ANEW else None)
        except TypeError as error:
            _warn(
                f"a checkpoint whose {key} holds a {error} opens only for a loader that runs code"
            )
        if lost:
            _warn(f"a checkpoint holds only plain values, so its {key} lacks {', '.join(lost)}")


def read(file: Any) -> tuple[Any, dict[str, Any]]:
    """What to hand to Lightning for a path, a run folder or an open file, and its content."""
    if not hasattr(file, "read"):
        file = checkpoints.checkpoint_file(file)
        return file, checkpoints.read_archive(file)
    start = file.tell()
    content = torch.load(file, map_location="cpu", weights_only=True)
    file.seek(start)
    return file, content


def load_module(kind: type[Module], load: Any, file: Any, /, *args: Any, **given: Any) -> Module:
    """A module of this kind by Lightning's ``load``, which is given the stored network."""
    file, content = read(file)
    advice = f"use {kind.__name__}(satprecode.load_method(FILE).network)"
    if "global_step" not in content:
        raise InputError(f"{file} holds only a network; {advice}")
    head = content[checkpoints.HEADER_KEY]
    lost = set(head.get(_LOST_KEY, [])) - given.keys()
    if _SETTINGS_KEY not in content:
        lost = {"its hyperparameters, as an earlier release wrote it"}
    if lost:
        _warn(
            f"{file} does not hold {', '.join(sorted(lost))}; what you do not pass "
            "to load_from_checkpoint takes its default"
        )
    if "network" not in given and not head.get(_OWN_NETWORK_KEY):
        given = {**given, "network": checkpoints.network_of(content, file)}
    unused = Optimisation(given.get("optimizer", "muon"), given.get("scheduler")).replaced()
    try:
        return cast(Module, load(file, *args, **unused | given))
    except TypeError as error:
        if not any(
            f"keyword argument {name!r}" in str(error) for name in content.get(_SETTINGS_KEY, ())
        ):
            raise
        raise InputError(
            f"{file} holds another kind of module; for its network, {advice}"
        ) from None

"""What is scored: a scheme, or a folder of precoder files."""

import importlib
import os
import runpy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from satprecode._utils.checks import check_int
from satprecode._utils.copies import unshared
from satprecode._utils.errors import InputError, UnmetDemandsError
from satprecode._utils.seeding import seeded
from satprecode.api.methods import Method, method_names, scheme_of
from satprecode.api.plan import Plan
from satprecode.api.precode import precode
from satprecode.api.rounds import rounds_of
from satprecode.api.scheme import Scheme, name_of, network_of
from satprecode.benchmark.exchange import PrecoderFolder
from satprecode.benchmark.frozen import CLUSTER_TRACKS, CRITERION_TRACKS, TRACK_NAMED, TRACKS, Case
from satprecode.io.checkpoints import read_network
from satprecode.nn.network import Network
from satprecode.system.csi import CSI
from satprecode.system.fleet import SERVING_SATELLITES, Fleet
from satprecode.system.precoders import antenna_weights
from satprecode.system.sparse_precoder import SparsePrecoder

_UNTRAINED = "untrained:"
# What the networks score before they have learned anything.
FLOORS = [f"{_UNTRAINED}{name}" for name in ("dtn", "fleetnet", "pricenet")]


def _options_on(track: str) -> dict[str, Any]:
    """On the first six tracks a scheme keeps its own aim."""
    return {"criterion": TRACK_NAMED[track].criterion} if track in CRITERION_TRACKS else {}


@dataclass(frozen=True)
class SchemeEntrant:
    """A scheme, which runs as it does in `precode`.

    Attributes:
        rounds: the rounds of messages that it is to take, or that its author declares.
    """

    scheme: Scheme
    rounds: int | None = None

    @property
    def network(self) -> Network | None:
        """The module behind the scheme, if there is one. A user's callable may name its own."""
        named = (getattr(owner, "network", None) for owner in (self.scheme, self.scheme.on_system))
        candidates = (network_of(self.scheme), *named)
        return next((one for one in candidates if isinstance(one, Network)), None)

    def usual_tracks(self) -> list[str]:
        return list(TRACKS if self.scheme.takes_fleets else CLUSTER_TRACKS)

    @property
    def takes_rounds(self) -> bool:
        return self.scheme.takes_rounds

    def check_has(self, cases: Sequence[Case]) -> None:
        """A scheme has a precoder for any case."""

    def cannot_aim_at(self, track: str) -> bool:
        return bool(Plan(self.scheme, _options_on(track)).missed)

    def precoder_for(self, case: Case) -> Any:
        return self.precode(case, case.load())

    def precode(self, case: Case, system: CSI | Fleet) -> Any:
        """On a fleet, a scheme that knows only a cluster gets clusters of five satellites.

        One that refuses because it cannot meet the demands of ``min_power`` sends nothing.
        """
        options = _options_on(case.track)
        if case.is_fleet and not self.scheme.takes_fleets:
            options["cluster_size"] = SERVING_SATELLITES
        if self.rounds is not None and self.scheme.takes_rounds:
            options["rounds"] = self.rounds
        try:
            return precode(system, self.scheme, **options)
        except UnmetDemandsError:
            if not case.criterion.is_cost:
                raise
            return SparsePrecoder.merged([], Fleet.of(system))

    def run_alone(self, case: Case, system: Any) -> None:
        """Make the antenna weights, without the checks of `precode` where that is possible."""
        if case.track in CLUSTER_TRACKS and self.rounds is None:
            antenna_weights(self.scheme(unshared(system)))
        else:
            self.precode(case, system)

    def declared_rounds(self, fleet: Fleet) -> int | None:
        """None for a scheme that declares none."""
        if self.rounds is not None:
            return self.rounds
        if known := rounds_of(self.scheme, fleet, {}, protected=False):
            return known.total
        for owner in (self.scheme, self.scheme.on_system, self.network):
            if hasattr(owner, "message_rounds"):
                return check_int("message_rounds", owner.message_rounds)  # type: ignore[union-attr]
        return None


Entrant = SchemeEntrant | PrecoderFolder


def _named_function(text: str) -> Method:
    """The function of ``module:name`` or ``file.py:name``."""
    source, _, name = text.rpartition(":")
    try:
        if source.endswith(".py"):
            names = runpy.run_path(str(Path(source).expanduser()), run_name=Path(source).stem)
        else:
            names = vars(importlib.import_module(source))
    except (ImportError, SyntaxError, OSError) as error:
        hint = "" if source.endswith(".py") else "; give FILE.py:NAME, or set PYTHONPATH"
        raise InputError(f"cannot import {source}: {error}{hint}") from None
    if not callable(names.get(name)) or isinstance(names[name], type):
        raise InputError(f"{source} has no function {name}")
    return names[name]


def _untrained(source: str) -> Network:
    """The network of a name or a checkpoint, with the seeded weights that training starts from."""
    trained, _ = read_network(source)
    with seeded(0, torch.device("cpu")):
        return type(trained)(**trained.arguments).eval()


def entrant_of(method: Any, rounds: int | None = None) -> Entrant:
    """From a name, a checkpoint, a function, ``module:function`` or a folder of precoder files."""
    if rounds is not None:
        check_int("rounds", rounds)
    if isinstance(method, PrecoderFolder):
        return method
    if isinstance(method, str | os.PathLike) and method not in method_names():
        path = Path(method).expanduser()
        if path.is_dir() and not (path / "checkpoints").is_dir():
            return PrecoderFolder(path, rounds)
        if str(method).startswith(_UNTRAINED):
            method = _untrained(str(method).removeprefix(_UNTRAINED))
        elif not path.exists() and ":" in str(method):
            method = _named_function(str(method))
    return SchemeEntrant(scheme_of(method), rounds)


def default_name(method: Any) -> str:
    """What to call a method that its user has not named."""
    if isinstance(method, PrecoderFolder):
        return method.folder.name
    return name_of(method) if callable(method) else str(method)

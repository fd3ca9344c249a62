"""Schemes by name, and running one on any number of drops."""

import functools
import inspect
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import Tensor

from satprecode.checks import check_choice, check_int, suggestion
from satprecode.csi import CSI
from satprecode.errors import InputError
from satprecode.fleet.schemes import FLEET_SCHEMES, FleetScheme
from satprecode.io.disk import PathLike
from satprecode.io.weights import load_trained, shipped_weights
from satprecode.limits import drops_per_chunk
from satprecode.nn import Network
from satprecode.nn.familiarity import Description, describe
from satprecode.parallel import parallel_map
from satprecode.precoding.beams import Precoder, Scheme
from satprecode.precoding.payload.amplifiers import transmit
from satprecode.precoding.schemes import untrained_names, untrained_scheme
from satprecode.precoding.schemes.ms_wsr import ms_wsr
from satprecode.trained import TrainedScheme
from satprecode.twins import compiled_twins
from satprecode.twins.released import is_as_released

Result = TypeVar("Result")
# Fewer drops are not worth a thread of their own, and more take memory for no gain.
_CHUNK_DROPS = (4, 128)


def method_names() -> list[str]:
    """The names of all built-in schemes: first those that need no training, then the networks.

    Example:
        >>> {"ms_wsr", "beamnet"} < set(method_names())
        True
    """
    return [*untrained_names(), *FLEET_SCHEMES, *shipped_weights()]


@functools.cache
def _with_twins(scheme: Scheme) -> Scheme:
    return compiled_twins()(scheme)


def _untrained(name: str) -> Scheme:
    return _with_twins(untrained_scheme(name))


def load_method(method: PathLike | Scheme) -> Scheme:
    """The scheme of a name, a checkpoint or a run folder. A callable is returned as it is.

    Loading once spares `precode` from reading a checkpoint on every call.

    Example:
        >>> scheme = load_method("beamnet")
        >>> precode(Scenario().sample(1), scheme).shape
        torch.Size([1, 5, 100, 48])
    """
    if isinstance(method, Network) and method.takes_fleets:
        return FleetScheme(method, method.name)
    if callable(method):
        return method
    if not isinstance(method, str | os.PathLike):
        raise InputError(f"a method is a name, a checkpoint or a function, not {method!r}")
    if method in untrained_names():
        return _untrained(str(method))
    if method in FLEET_SCHEMES:
        return FLEET_SCHEMES[str(method)]
    path, names = Path(method), method_names()
    if method not in names and not path.exists() and not path.suffix and len(path.parts) <= 1:
        hint = suggestion(str(method), names)
        raise InputError(f"{method!r} is neither a checkpoint nor one of {', '.join(names)}{hint}")
    return load_trained(method)


def _even_chunks(csi: CSI, threads: int) -> list[tuple[int, CSI]]:
    """Batches of one size, and as many for each thread, so that the threads end together."""
    if len(csi) == 1:
        return list(csi.chunks(antennas=True))
    most = min(
        drops_per_chunk(csi.num_users, csi.num_satellites, csi.num_antennas), _CHUNK_DROPS[1]
    )
    count = threads * math.ceil(len(csi) / (most * threads))
    return list(csi.chunks(antennas=True, most=max(math.ceil(len(csi) / count), _CHUNK_DROPS[0])))


def check_options(scheme: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse an option that the scheme does not take."""
    parameters = list(inspect.signature(scheme).parameters.values())[1:] if options else []
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        known = ["polish", *(p.name for p in parameters if p.name != "protection")]
        for name in options:
            check_choice("an option of this method", name, known)


def suits_threads(scheme: Callable[..., Any]) -> bool:
    """A user's own function, or a changed network, may not be safe to call from several threads."""
    if isinstance(scheme, FleetScheme) and not isinstance(scheme, TrainedScheme):
        scheme = scheme.on_fleet
    if isinstance(scheme, TrainedScheme | Network):
        return is_as_released(getattr(scheme, "network", scheme))  # type: ignore[arg-type]
    return getattr(scheme, "__module__", "").startswith("satprecode.")


def precode_chunks(
    csi: CSI,
    method: PathLike | Scheme,
    use: Callable[[int, CSI, Tensor], Result],
    polish: int,
    options: Mapping[str, Any],
    warn: bool = True,
) -> Iterator[Result]:
    """Like `precode`, a few drops at a time, on as many threads as PyTorch has.

    Yields ``use(first drop's index, their CSI, their precoder)`` in order. Without ``warn``, the
    caller warns of large errors and of unfamiliar input.
    """
    check_int("polish", polish)
    scheme = load_method(method)
    if warn:
        csi.hardware.warn_if_beyond_model(csi.array)
    check_options(scheme, options)
    start = options.get("start")
    if isinstance(start, Tensor) and len(start) != len(csi):
        raise InputError(f"start has {len(start)} drops and the CSI has {len(csi)}")

    trained = scheme if isinstance(scheme, TrainedScheme) else None
    described: dict[int, Description] = {}

    def solve(item: tuple[int, CSI]) -> Result:
        first, chunk = item
        own = dict(options)
        if isinstance(start, Tensor):
            own["start"] = start[first : first + len(chunk)]
        with torch.no_grad():
            precoder: Precoder
            if type(trained) is TrainedScheme and not polish:
                precoder, described[first] = trained.weights_and_description(chunk)
            else:
                precoder = scheme(chunk, **own)
                if trained:
                    described[first] = describe(chunk)
            if polish:
                precoder = ms_wsr(chunk, start=precoder, max_iterations=polish)
            return use(first, chunk, transmit(chunk, precoder))

    threads = torch.get_num_threads()
    chunks = _even_chunks(csi, threads)
    with compiled_twins():
        if csi.device.type == "cpu" and min(threads, len(chunks)) > 1 and suits_threads(scheme):
            yield from parallel_map(solve, chunks, threads)
        else:
            yield from map(solve, chunks)
    if trained and warn:
        trained.warn_of([described[first] for first, _ in chunks])
        trained.warn_of_hardware(csi)

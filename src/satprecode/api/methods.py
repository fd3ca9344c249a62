"""Schemes by name."""

import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from torch.nn import Module

from satprecode._utils.checks import suggestion
from satprecode._utils.errors import InputError
from satprecode.api.pricing import pricing
from satprecode.api.scheme import FleetScheme, Scheme, name_of
from satprecode.api.trained import load_trained
from satprecode.io.checkpoints import shipped_weights
from satprecode.io.disk import PathLike
from satprecode.nn import Network
from satprecode.solvers.cluster.schemes import untrained_module, untrained_names
from satprecode.solvers.fleet.schemes import FLEET_SCHEMES

# A name, a checkpoint, a run folder, or a function of CSI.
Method = PathLike | Callable[..., Any]
_FOR_FLEETS = {**FLEET_SCHEMES, "pricing": pricing}


def method_names() -> list[str]:
    """The names of all built-in schemes: first those that need no training, then the networks.

    Example:
        >>> {"ms_wsr", "beamnet"} < set(method_names())
        True
    """
    return [*untrained_names(), *_FOR_FLEETS, *shipped_weights()]


@functools.cache
def _built_in(kind: type[Scheme], function: Callable[..., Any], name: str) -> Scheme:
    scheme = kind(function, name)
    scheme.is_built_in = True
    scheme.gives_solutions = function is pricing
    scheme.takes_terminals = function is pricing
    return scheme


def load_method(method: Method) -> Any:
    """The scheme of a name, a checkpoint or a run folder. A callable is returned as it is.

    Loading once spares `precode` from reading a checkpoint on every call.

    Example:
        >>> scheme = load_method("beamnet")
        >>> precode(Scenario().sample(1), scheme).shape
        torch.Size([1, 5, 100, 48])
    """
    if Module in getattr(method, "__mro__", ()):
        raise InputError(f"{name_of(method)} is a class; give a network that is made from it")
    if isinstance(method, Network) and method.takes_fleets:
        return FleetScheme(method)
    if callable(method):
        return method
    if not isinstance(method, str | os.PathLike):
        raise InputError(f"a method is a name, a checkpoint or a function, not {method!r}")
    name = str(method)
    if method in untrained_names():
        return _built_in(Scheme, getattr(untrained_module(name), name), name)
    if method in _FOR_FLEETS:
        return _built_in(FleetScheme, _FOR_FLEETS[name], name)
    path = Path(method)
    names = method_names()
    if method not in names and not path.exists() and not path.suffix and len(path.parts) <= 1:
        hint = suggestion(name, names)
        raise InputError(f"{method!r} is neither a checkpoint nor one of {', '.join(names)}{hint}")
    return load_trained(method)


def scheme_of(method: Method) -> Scheme:
    """The record of any method. A plain function declares nothing but its options."""
    loaded = load_method(method)
    return loaded if isinstance(loaded, Scheme) else Scheme(loaded)


def _each_once(schemes: Any) -> list[Any]:
    listed = [schemes] if isinstance(schemes, str | os.PathLike) or callable(schemes) else schemes
    return list({one if isinstance(one, str) else id(one): one for one in listed}.values())


def named_schemes(schemes: Sequence[Any] | Mapping[str, Any] | PathLike) -> dict[str, Scheme]:
    """Loaded schemes by their names. In a list, different schemes of one name get numbers."""
    if isinstance(schemes, Mapping):
        return {str(name): scheme_of(one) for name, one in schemes.items()}
    named: dict[str, Scheme] = {}
    for one in _each_once(schemes):
        first = name_of(one) if callable(one) else str(one)
        names = itertools.chain([first], (f"{first} {number}" for number in itertools.count(2)))
        named[next(name for name in names if name not in named)] = scheme_of(one)
    return named

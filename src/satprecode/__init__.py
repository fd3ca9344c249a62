"""Precoding across cooperating LEO satellites, from channel statistics alone.

``__init__.pyi`` lists the public names. They load on first use, so that ``satprecode --help`` does
not wait for PyTorch.
"""

from importlib import import_module
from typing import Any

import lazy_loader

__version__ = "0.5.0"

_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
_PACKAGES = (
    "benchmark",
    "criteria",
    "evaluation",
    "fleet",
    "nn",
    "scenario",
    "service",
    "training",
    "waveform",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        return _load(name)
    if name in _PACKAGES:
        return import_module(f"satprecode.{name}")
    raise AttributeError(f"module 'satprecode' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

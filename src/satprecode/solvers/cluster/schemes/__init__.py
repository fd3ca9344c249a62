"""Schemes that need no training: ``NAME.py`` holds the function ``NAME``, from CSI to a precoder.

Every file here is a scheme of ``precode``, a curve of every study and a case of the shared tests.
"""

import functools
import pkgutil
from importlib import import_module
from types import ModuleType


@functools.cache
def untrained_names() -> tuple[str, ...]:
    return tuple(sorted(module.name for module in pkgutil.iter_modules(__path__)))


@functools.cache
def untrained_module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")

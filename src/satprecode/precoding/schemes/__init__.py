"""Schemes that need no training: ``NAME.py`` holds the function ``NAME``, from CSI to a precoder.

Every file here is a scheme of ``precode``, a curve of every study and a case of the shared tests.
"""

import pkgutil
from importlib import import_module

from satprecode.precoding.beams import Scheme


def untrained_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


def untrained_scheme(name: str) -> Scheme:
    scheme: Scheme = getattr(import_module(f"{__name__}.{name}"), name)
    return scheme

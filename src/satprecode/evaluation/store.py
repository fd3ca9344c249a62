"""The store of the baselines' outcomes: a file for each scheme and batch of drops.

A folder's name is a digest of the code, and a file's of all else that its numbers depend on.
Files appear whole, and one that cannot be read is made again. No time is stored.
"""

import copyreg
import hashlib
import inspect
import io
import os
import pickle
import re
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import torch

from satprecode._utils.errors import warn
from satprecode.io.channels.containers import write_container
from satprecode.kernels.library import active_path

_PACKAGE = Path(__file__).parents[1]
# The folders and modules whose code an outcome depends on.
_ROOMS = ("_utils", "kernels", "system", "rates", "criteria", "solvers", "nn", "fused", "api")
_MODULES = ("evaluation/compare.py", "evaluation/entries.py", "evaluation/store.py")
_INSTALLED = (str(_PACKAGE), str(Path(os.__file__).parent), str(Path(torch.__file__).parents[1]))


def digest(*values: Any) -> str:
    """Of the values alone, and not of where they lie in memory or which of them are shared."""
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True
    by_value: dict[Any, Any] = dict.fromkeys((torch.Tensor, torch.nn.Parameter), _as_array)
    pickler.dispatch_table = {**copyreg.dispatch_table, **by_value}
    pickler.dump(values)
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]


def _as_array(tensor: torch.Tensor) -> Any:
    return np.asarray, (tensor.numpy(force=True),)


def _definitions(owner: Any) -> Iterator[str | None]:
    """The functions and constants of a module or a class as they are in memory, patches and all.

    A function that is neither ours nor a library's gives None.
    """
    for name, value in list(vars(owner).items()):
        function = inspect.unwrap(getattr(value, "fget", getattr(value, "__func__", value)))
        is_setting = name.isupper() or callable(value) or inspect.isclass(owner)
        if inspect.isclass(value) and value.__module__ == owner.__name__:
            yield from _definitions(value)
        elif inspect.isfunction(function) and name != "__new__":
            code = function.__code__
            numbers = [one for one in code.co_consts if type(one) in (int, float)]
            parts = name, code.co_code, numbers, function.__defaults__, function.__kwdefaults__
            is_installed = function.__globals__.get("__file__", "").startswith(_INSTALLED)
            yield repr(parts) if is_installed else None
        elif is_setting and not name.startswith("__") and type(value) is not set:
            yield repr((name, value))


def code_digest() -> str | None:
    """Of our files, of what they define, and of the libraries. None if a user's code is in it."""
    files = [file for room in _ROOMS for file in sorted((_PACKAGE / room).rglob("*.py"))]
    files += [_PACKAGE / name for name in _MODULES]
    paths = (file.relative_to(_PACKAGE.parent).with_suffix("") for file in files)
    modules = [import_module(".".join(path.parts).removesuffix(".__init__")) for path in paths]
    defined = [one for module in modules for one in _definitions(module)]
    if None in defined:
        return None
    sources = [file.read_bytes() for file in (*files, *sorted(_PACKAGE.glob("kernels/cpp/*pp")))]
    versions = [str(library.__version__) for library in (torch, np, scipy)]
    arithmetic = torch.backends.cpu.get_cpu_capability(), str(torch.get_default_dtype())
    without_addresses = re.sub(r" at 0x\w+", "", str(defined))
    return digest(sources, without_addresses, versions, active_path(), arithmetic)


def read_arrays(file: Path) -> list[np.ndarray] | None:
    """None if the file is missing, damaged or another's. Its checksums cover every byte of data."""
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return [archive[f"{file.stem} {number}"] for number in range(len(archive))]
    except Exception:  # A damaged archive fails in many ways.
        return None


def write_arrays(file: Path, arrays: Sequence[np.ndarray]) -> None:
    """A study goes on where its store cannot be written."""
    try:
        write_container(file, {f"{file.stem} {number}": one for number, one in enumerate(arrays)})
    except OSError as error:
        warn(f"the baselines cannot be stored in {file.parent}: {os.strerror(error.errno or 0)}")

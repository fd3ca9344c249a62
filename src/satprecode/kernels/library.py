"""Find the compiled kernels, and choose among them by the processor. This needs no PyTorch."""

import contextlib
import ctypes
import functools
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path

from satprecode import kernels
from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError, warn

PLAIN = "torch"
INSTRUCTION_SETS = ("portable", "avx2", "avx512")
VARIABLE = "SATPRECODE_KERNELS"


def _source_digest() -> int:
    """The digest of the C++ sources, computed as CMakeLists.txt does."""
    files = sorted(Path(__file__).with_name("cpp").glob("*.?pp"), key=str)
    digests = "".join(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)
    return int(hashlib.sha256(digests.encode()).hexdigest()[:7], 16)


@functools.cache
def _libraries() -> dict[str, ctypes.CDLL]:
    """Those that were built and that this processor can run, from the narrowest to the widest."""
    # An editable install keeps the built files in a second folder of the package.
    files = {
        file.stem.removeprefix("lib"): str(file)
        for folder in kernels.__path__
        for file in Path(folder).glob("lib*.so")
    }
    if "portable" not in files:
        return {}
    try:
        portable = ctypes.CDLL(files["portable"])
        if not hasattr(portable, "source_digest") or portable.source_digest() != _source_digest():
            raise OSError("they were built from other sources")
        runnable = INSTRUCTION_SETS[: portable.widest_instruction_set() + 1]
        return {name: ctypes.CDLL(files[name]) for name in runnable if name in files}
    except OSError as error:
        note = f"the compiled kernels cannot be used ({error}); install satprecode again"
        warn(note, stacklevel=2)
        return {}


def available_paths() -> list[str]:
    """The values that ``SATPRECODE_KERNELS`` may take here, with the fastest last."""
    return [PLAIN, *_libraries()]


@functools.cache
def library_named(wanted: str) -> ctypes.CDLL | None:
    """The library for a value of ``SATPRECODE_KERNELS``, or None for the plain path."""
    return _libraries().get(_path_named(wanted))


def _path_named(wanted: str) -> str:
    wanted = wanted.strip().lower() or available_paths()[-1]
    if wanted not in available_paths():
        check_choice(VARIABLE, wanted, [PLAIN, *INSTRUCTION_SETS])
        raise InputError(
            f"{VARIABLE} is {wanted}, but this machine has only {', '.join(available_paths())}"
        )
    return wanted


def active_path() -> str:
    """``torch``, or the instruction set of the compiled kernels that are in use."""
    return _path_named(os.environ.get(VARIABLE, ""))


@contextlib.contextmanager
def on_path(path: str) -> Iterator[None]:
    """Within this block, all threads take one of the `available_paths`."""
    before = os.environ.get(VARIABLE)
    os.environ[VARIABLE] = path
    try:
        yield
    finally:
        if before is None:
            del os.environ[VARIABLE]
        else:
            os.environ[VARIABLE] = before


def lacks_kernels() -> bool:
    """Whether the plain path runs for want of compiled kernels, and not by choice."""
    return not _libraries() and not os.environ.get(VARIABLE, "").strip()


def describe_path() -> str:
    """The active path in words."""
    path = active_path()
    return "plain torch kernels" if path == PLAIN else f"compiled kernels, {path}"

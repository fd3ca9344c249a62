"""Checks before a file is read, and writes that never leave half a file."""

import contextlib
import glob
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from satprecode._utils import limits
from satprecode._utils.errors import InputError

PathLike = str | os.PathLike[str]


def readable_file(path: PathLike) -> Path:
    """``path``, if it is a file of an acceptable size that can be opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a file name was expected, not {path!r}")
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise InputError(f"{file}: {'not a file' if file.exists() else 'no such file'}")
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    size = file.stat().st_size
    if size == 0:
        raise InputError(f"{file}: the file is empty")
    if size > limits.MAX_FILE_BYTES:
        limit = limits.MAX_FILE_BYTES / 2**30
        raise InputError(f"{file}: {size / 2**30:.1f} GiB is over the limit of {limit:g} GiB")
    return file


@contextlib.contextmanager
def _naming_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {path}: {error.strerror or error}") from None


def writable_folder(folder: Path) -> Path:
    """Create ``folder`` and prove that it takes a file, before any work depends on it."""
    with _naming_failure(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    return folder


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces ``path`` only once it is whole and on disk.

    It is staged beside ``path``, because a rename is atomic only within one file system.
    """
    staged = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with _naming_failure(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with staged.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            staged.replace(path)
    finally:
        with contextlib.suppress(OSError):
            staged.unlink()


def replace_file(source: Path, target: Path) -> None:
    """Put a whole file in the place of another, in one step."""
    with _naming_failure(target):
        source.replace(target)


def as_unicode(text: str) -> str:
    """Text from a command line or a file's name, with the bytes that the locale could not read.

    Python keeps those as surrogates, which no file takes. They are nearly always UTF-8.
    """
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic_write(path) as file:
        file.write(as_unicode(text).encode(encoding))


def remove_staged(folder: Path, name: str = "") -> None:
    """Delete what killed writers left of ``name``, or of any file. The caller holds their lock."""
    for leftover in folder.glob(f".{glob.escape(name)}*.tmp"):
        leftover.unlink(missing_ok=True)


def check_version(what: object, version: object, newest: int) -> None:
    """Refuse a file that a later release wrote."""
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{what}: the format version {version!r} is not valid")
    if version > newest:
        raise InputError(
            f"{what}: format version {version} is newer than this satprecode reads ({newest}); "
            "upgrade satprecode"
        )

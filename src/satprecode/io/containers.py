"""Named arrays in .npz files and in MATLAB's and Octave's .mat files."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from satprecode import limits
from satprecode.errors import InputError
from satprecode.io.files import atomic_write
from satprecode.io.text import name_key

# Arrays by name, each loaded only when called for.
Variables = dict[str, Callable[[], Any]]

MAX_MAT_BYTES = 2**31 - 2**10
_SAVE_AGAIN = "in Octave, save it with: save -v7 FILE.mat"


def container_kind(path: Path) -> str | None:
    """``npz``, ``mat`` or ``hdf5`` by the file's content, or None for anything else."""
    with path.open("rb") as file:
        head = file.read(520)
    if b"# name: " in head and b"# type: " in head:
        raise InputError(f"{path}: this is Octave's text format; {_SAVE_AGAIN}")
    if head.startswith(b"Octave-1-"):
        raise InputError(f"{path}: this is Octave's own binary format; {_SAVE_AGAIN}")
    if head.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: this is a gzip file; unpack it first")
    if head.startswith(b"\x93NUMPY"):
        raise InputError(f"{path}: this is a single .npy array; save named ones with numpy.savez")
    spreadsheet = b"[Content_Types].xml" in head or path.suffix.lower() in (".xlsx", ".ods")
    if head.startswith(b"\xd0\xcf\x11\xe0") or (head.startswith(b"PK") and spreadsheet):
        raise InputError(f"{path}: this is a workbook; save its sheet as CSV")
    if head.startswith(b"PK\x03\x04"):
        return "npz"
    if b"\x89HDF" in (head[:4], head[512:516]):
        return "hdf5"
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return "mat"
    return {".mat": "mat", ".npz": "npz"}.get(path.suffix.lower())


def _fits(path: Path, name: str, items: int) -> None:
    limits.require_memory(32 * items, f"{path}: reading {name}", "split the file")


@contextmanager
def _npz(path: Path) -> Iterator[Variables]:
    with zipfile.ZipFile(path) as archive:

        def load(member: zipfile.ZipInfo) -> np.ndarray:
            _fits(path, member.filename, member.file_size // 8)
            with archive.open(member) as file:
                if b"'|O'" in file.read(256):
                    name = member.filename.removesuffix(".npy")
                    raise InputError(f"{path}: {name} holds pickled objects, not numbers")
            with archive.open(member) as file:
                return np.lib.format.read_array(file, allow_pickle=False)

        yield {m.filename.removesuffix(".npy"): _bind(load, m) for m in archive.infolist()}


def _bind(load: Callable[[Any], Any], argument: Any) -> Callable[[], Any]:
    return lambda: load(argument)


def _with_field(path: Path, loose: Variables, structs: Mapping[str, Variables]) -> Variables:
    """The loose variables, with the fields of the struct that holds the gain if they lack it."""
    holders = [name for name, fields in structs.items() if "gaindb" in map(name_key, fields)]
    if "gaindb" in map(name_key, loose) or not holders:
        return loose
    if len(holders) > 1:
        raise InputError(f"{path}: the structs {', '.join(holders)} all hold gain_db; keep one")
    return {**loose, **structs[holders[0]]}


@contextmanager
def _mat(path: Path) -> Iterator[Variables]:
    with path.open("rb") as file:
        listing = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(file)}

        def load(name: str) -> Any:
            _fits(path, name, math.prod(listing[name][0]))
            return scipy.io.loadmat(file, variable_names=[name])[name]

        def stack(column: np.ndarray) -> Any:
            """A struct array holds one drop in each element."""
            if column.size == 1:
                return column.item()
            if len({np.shape(item) for item in column.flat}) > 1:
                raise InputError(f"{path}: the struct array's drops differ in size; use a table")
            return np.stack(list(column.flat))

        loose = {name: _bind(load, name) for name in listing}
        names = [name for name, (_, kind) in listing.items() if kind == "struct"]
        structs = {} if "gaindb" in map(name_key, loose) else {name: load(name) for name in names}
        fields = {
            name: {field: _bind(stack, struct[field]) for field in struct.dtype.names or ()}
            for name, struct in structs.items()
        }
        yield _with_field(path, loose, fields)


@contextmanager
def _hdf5(path: Path) -> Iterator[Variables]:
    def children(group: h5py.Group) -> dict[str, Any]:
        """Members held in this file. Octave wraps each in a group of its type and value."""
        own = {n: group[n] for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink)}
        for name, node in own.items():
            if isinstance(node, h5py.Group) and set(node) == {"type", "value"}:
                own[name] = children(node)["value"]
        return own

    def load(node: Any) -> Any:
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        if node.attrs.get("MATLAB_class") == b"char":
            return None
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        _fits(path, node.name, node.size)
        return np.asarray(node[()]).T  # MATLAB and Octave store the axes in reverse.

    def variables(group: h5py.Group) -> Variables:
        return {name: _bind(load, node) for name, node in children(group).items()}

    with h5py.File(path, "r") as file:
        groups = {n: g for n, g in children(file).items() if isinstance(g, h5py.Group)}
        yield _with_field(path, variables(file), {n: variables(g) for n, g in groups.items()})


@contextmanager
def open_container(path: Path, kind: str) -> Iterator[Variables]:
    """The file's variables, whether loose or in one struct."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
            with {"npz": _npz, "mat": _mat, "hdf5": _hdf5}[kind](path) as variables:
                yield variables
    except InputError:
        raise
    except Exception as error:  # The three libraries raise a dozen kinds for a damaged file.
        reason = (str(error).splitlines() or [type(error).__name__])[0][:100]
        suffix = "npz" if kind == "npz" else "mat"
        raise InputError(f"{path}: damaged, cut short or not a .{suffix} file ({reason})") from None


def write_container(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write .mat (v5, with text as cell arrays) or .npz, by the name's ending."""
    with atomic_write(path) as file:
        if path.suffix.lower() == ".mat":
            cells = {
                name: value.astype(object)
                for name, value in arrays.items()
                if isinstance(value, np.ndarray) and value.dtype.kind == "U"
            }
            scipy.io.savemat(file, {**arrays, **cells}, oned_as="column")
        else:
            np.savez(file, **arrays)

"""The content of .npz, .mat and HDF5 files, as a tree that is loaded only where it is needed."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import scipy.io

from satprecode._utils import limits
from satprecode._utils.errors import InputError
from satprecode.io.disk import atomic_write
from satprecode.io.tables.workbooks import is_workbook

MAX_MAT_BYTES = 2**31 - 2**10
_SAVE_AGAIN = "in Octave, save it with: save -v7 FILE.mat"
# Reading an array may hold it this many times over.
_COPIES = 3


class Struct(dict[str, Callable[[], Any]]):
    """Loaders by name, each of an array, a `Struct`, an array of those, or some other object.

    Attributes:
        nested: the names that may hold further structs.
    """

    def __init__(self, loaders: Mapping[str, Any], nested: set[str] | None = None) -> None:
        super().__init__(loaders)
        self.nested = set(loaders) if nested is None else nested


def container_kind(path: Path) -> str | None:
    """``npz``, ``mat`` or ``hdf5`` by the file's content, or None for what may be a table."""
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
    if (head.startswith(b"PK") and b"/data.pkl" in head) or head.startswith(b"\x80\x02\x8a"):
        raise InputError(
            f"{path}: PyTorch's files are pickles, which are never loaded; save the tensors with "
            "numpy.savez(FILE, channel=h.numpy())"
        )
    if is_workbook(path):
        return None
    if head.startswith(b"PK\x03\x04"):
        return "npz"
    if b"\x89HDF" in (head[:4], head[512:516]):
        return "hdf5"
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return "mat"
    return {".mat": "mat", ".npz": "npz"}.get(path.suffix.lower())


def _fits(path: Path, name: str, size_bytes: int) -> None:
    limits.require_memory(_COPIES * size_bytes, f"{path}: reading {name}", "split the file")


def _each(values: np.ndarray, change: Callable[[Any], Any]) -> np.ndarray:
    changed = np.empty(values.shape, object)
    for index in np.ndindex(values.shape):
        changed[index] = change(values[index])
    return changed


def _as_tree(value: Any) -> Any:
    """Tables, records and MATLAB's structs as a `Struct`, and its cells as arrays of objects."""
    if isinstance(value, pd.DataFrame):
        return Struct({str(name): partial(_column, value[name]) for name in value}, set())
    if not isinstance(value, np.ndarray | np.void) or type(value) not in (np.ndarray, np.void):
        return value
    names = value.dtype.names
    if names and isinstance(value, np.ndarray) and value.dtype.hasobject:
        return _as_tree(value.flat[0]) if value.size == 1 else _each(value, _as_tree)
    if names:
        return Struct({name: partial(_as_tree, value[name]) for name in names})
    return _each(np.asarray(value), _as_tree) if value.dtype == object else value


def _column(column: pd.Series) -> np.ndarray:
    values: np.ndarray = column.to_numpy()
    if values.dtype != object:
        return values
    return np.array([str(np.squeeze(item)) for item in column.astype(object).fillna("")])


@contextmanager
def _npz(path: Path) -> Iterator[Struct]:
    with zipfile.ZipFile(path) as archive:

        def header(member: zipfile.ZipInfo) -> bytes:
            with archive.open(member) as file:
                return file.readline(65536) + file.read(256)

        def load(member: zipfile.ZipInfo) -> Any:
            _fits(path, member.filename, member.file_size)
            if b"'|O'" in header(member):
                name = member.filename.removesuffix(".npy")
                raise InputError(f"{path}: {name} holds pickled objects, not numbers")
            with archive.open(member) as file:
                return _as_tree(np.lib.format.read_array(file, allow_pickle=False))

        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        records = {name for name, member in members.items() if b"'descr': [" in header(member)}
        yield Struct({name: partial(load, member) for name, member in members.items()}, records)


@cache
def _matio() -> Any:
    """Importing mat-io switches all of pandas to its new strings, so the option is put back."""
    option = "future.infer_string"  # pandas 3 warns that it is retiring this.
    with warnings.catch_warnings(action="ignore"), pd.option_context(option, pd.get_option(option)):
        return import_module("matio")


def _from_matio(path: Path, name: str) -> Any:
    # It warns of classes that it leaves as they are, and which we refuse.
    with warnings.catch_warnings(action="ignore"):
        return _matio().load_from_mat(str(path), variable_names=[name])[name]


@contextmanager
def _mat(path: Path) -> Iterator[Struct]:
    listing = _matio().whosmat(str(path))

    def load(name: str) -> Any:
        shape, kind = listing[name]
        number_bytes = (4 if "single" in kind else 8) * (1 + ("complex" in kind))
        _fits(path, name, math.prod(shape) * number_bytes)
        try:
            return _as_tree(_from_matio(path, name))
        except Exception:  # It reads all of a file's objects first, and may stumble on any of them.
            with warnings.catch_warnings(action="error", category=scipy.io.matlab.MatReadWarning):
                return _as_tree(scipy.io.loadmat(path, variable_names=[name])[name])

    nested = {name for name, (_, kind) in listing.items() if kind in ("struct", "cell", "table")}
    yield Struct({name: partial(load, name) for name in listing}, nested)


def _lies_outside(node: Any) -> bool:
    """Whether its values are in another file."""
    return isinstance(node, h5py.Dataset) and bool(node.external or node.is_virtual)


class _Hdf5:
    """MATLAB's v7.3, Octave's HDF5 and plain HDF5. It never follows a link out of the file.

    mat-io reads whole variables, follows such links and knows only MATLAB's files. So it gets only
    the tables, which MATLAB stores as objects.
    """

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path = path
        self._file = file
        with path.open("rb") as raw:
            self._matlab = raw.read(6) == b"MATLAB"

    def _members(self, group: h5py.Group) -> dict[str, Any]:
        own = (n for n in group if isinstance(group.get(n, getlink=True), h5py.HardLink))
        return {name: group[name] for name in own if not name.startswith("#")}

    def _array(self, node: h5py.Dataset, reverse: bool) -> Any:
        if _lies_outside(node):
            return None
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        _fits(self._path, node.name, node.nbytes)
        value = np.asarray(node[()])
        value = value.T if reverse or "MATLAB_class" in node.attrs else value
        if node.attrs.get("MATLAB_class") == b"char":
            return np.array(["".join(map(chr, row)) for row in value])
        if h5py.check_ref_dtype(node.dtype):
            return _each(value, lambda reference: self.load(self._file[reference], reverse))
        if h5py.check_string_dtype(node.dtype):
            return np.asarray(node.asstr(errors="replace")[()], str)
        if value.dtype.names == ("real", "imag"):
            return value["real"] + 1j * value["imag"]
        return _as_tree(value)

    def _object(self, node: Any) -> Any:
        kind = node.attrs.get("MATLAB_class", b"")
        if kind not in (b"table", b"string"):
            return f"a MATLAB {kind.decode(errors='replace')} object"
        has_links = self._file.visititems_links(lambda _, to: type(to) is not h5py.HardLink or None)
        if has_links or self._file.visititems(lambda _, item: _lies_outside(item) or None):
            return None
        top, *inner = node.name.strip("/").split("/")
        if top.startswith("#"):
            return f"a MATLAB {kind.decode()} inside an array"
        value = _as_tree(_from_matio(self._path, top))
        for name in inner:
            value = value[name]()
        return value

    def load(self, node: Any, reverse: bool = False) -> Any:
        """MATLAB and Octave store the axes in reverse."""
        reverse = reverse or self._matlab
        if "MATLAB_object_decode" in node.attrs:
            return self._object(node)
        if isinstance(node, h5py.Dataset):
            return self._array(node, reverse)
        if "MATLAB_sparse" in node.attrs:
            return "a sparse matrix"
        members = self._members(node)
        if set(members) == {"type", "value"}:  # Octave wraps every value so.
            return self.load(members["value"], True)
        if "dims" in members and "_0" in {name[:2] for name in members}:  # Octave's cell array
            items = np.array(sorted(set(members) - {"dims"}), object)
            cells = _each(items, lambda name: self.load(members[name], True))
            return cells.reshape(np.ravel(members["dims"][()])[::-1], order="F")
        datasets = [m for m in members.values() if isinstance(m, h5py.Dataset)]
        by_reference = [m for m in datasets if h5py.check_ref_dtype(m.dtype)]
        if by_reference and not any("MATLAB_class" in m.attrs for m in by_reference):
            columns = {name: self.load(member, reverse) for name, member in members.items()}
            places = np.arange(by_reference[0].size).reshape(by_reference[0].shape[::-1])
            return _each(
                places, lambda at: Struct({n: partial(c.item, at) for n, c in columns.items()})
            )
        plain = {n for n, m in members.items() if m in datasets and m.dtype.kind in "fiubcS"}
        objects = {n for n, m in members.items() if m.attrs.get("MATLAB_class") == b"table"}
        loaders = {name: partial(self.load, member, reverse) for name, member in members.items()}
        return Struct(loaders, set(members) - plain | objects)


@contextmanager
def _hdf5(path: Path) -> Iterator[Struct]:
    with h5py.File(path, "r") as file:
        yield _Hdf5(path, file).load(file)


@contextmanager
def open_container(path: Path, kind: str) -> Iterator[Struct]:
    """The file's variables. Nothing in it is ever unpickled or run."""
    try:
        with {"npz": _npz, "mat": _mat, "hdf5": _hdf5}[kind](path) as variables:
            yield variables
    except InputError:
        raise
    except Exception as error:  # The libraries raise a dozen kinds for a damaged file.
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

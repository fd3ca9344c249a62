"""Whether some Python code is still the code that its compiled form was written for.

Trying inputs cannot show that, since an edit may matter only in a rare case. So a `Definition`
follows every name that its functions use, to further functions, methods and constants, and compares
each with its seal in ``seals.json``: a digest of the syntax tree or the value that passed the tests
against the compiled form. From then on it watches those names, which takes microseconds.
"""

import ast
import functools
import hashlib
import json
import operator
import sys
import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar, NamedTuple

import torch

from satprecode.errors import SatprecodeWarning

SEALS = Path(__file__).with_name("seals.json")
# These check arguments or reach the compiled code, and are no part of the mathematics.
_PLUMBING = tuple(
    f"satprecode.{name}"
    for name in ("checks", "derivatives", "errors", "limits", "kernels.calls", "kernels.definition")
)
# Methods that run without being named.
_IMPLICIT = ("forward", "__call__", "__len__", "__getattr__", "_call_impl")

_INSIDES = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")

# A module or a class, and a name in it.
Place = tuple[Any, str]
# The functions that `satprecode.twins` puts in the place of definitions.
STAND_INS: weakref.WeakSet[Callable[..., Any]] = weakref.WeakSet()


class _Watch:
    """Notices when a name is bound to something else, or a function or a table is altered."""

    def __init__(
        self, places: Iterable[Place], functions: list[FunctionType], tables: list[dict[Any, Any]]
    ) -> None:
        names: dict[Any, list[str]] = {}
        for owner, name in places:
            names.setdefault(owner, []).extend([name] * (name in vars(owner)))
        self._spaces = [vars(owner) for owner in names]
        self._filled = [vars(owner) for owner, own in names.items() if own]
        self._readers = [operator.itemgetter(*own) for own in names.values() if own]
        self._functions, self._tables = functions, tables
        self._copies, self._before = list(map(dict, tables)), self._now()

    def _now(self) -> list[Any]:
        """A name that was absent shows in the size of its namespace."""
        bound = map(operator.call, self._readers, self._filled)
        return [*bound, *map(len, self._spaces), *map(_INSIDES, self._functions)]

    def is_unchanged(self) -> bool:
        try:
            return self._now() == self._before and self._tables == self._copies
        except (KeyError, RuntimeError, ValueError):  # A name is gone, or now holds an array.
            return False


class Notes:
    """Tells of compiled code that steps aside. An edit that stops several twins is told once."""

    grouped = told = False

    @classmethod
    def tell(cls, cause: str, name: str) -> None:
        if not (cls.grouped and cls.told):
            cls.told = True
            note = f"{cause}, so {name} runs as written, without its faster compiled twin"
            warnings.warn_explicit(note, SatprecodeWarning, "satprecode", 0)  # With no source line


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _children(node: ast.AST) -> Iterator[tuple[str, Any]]:
    """The fields that bear on what runs, the same in every version of Python."""
    for name, value in ast.iter_fields(node):
        if name == "body" and isinstance(node, ast.FunctionDef) and ast.get_docstring(node):
            value = value[1:]
        if name not in ("annotation", "returns") and value is not None and value != []:
            yield name, value


def _spelt(node: Any, used: list[ast.AST]) -> str:
    """A syntax tree as text. Its nodes are added to ``used``."""
    if isinstance(node, list):
        return f"[{','.join(_spelt(item, used) for item in node)}]"
    if not isinstance(node, ast.AST):
        return ascii(node)
    used.append(node)
    return f"{type(node).__name__}({[(n, _spelt(v, used)) for n, v in _children(node)]})"


def _instructions(code: CodeType) -> tuple[Any, ...]:
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return code.co_code, code.co_names, constants


class _Source(NamedTuple):
    """A function's digest, the nodes of its syntax tree, and what they compile to."""

    digest: str
    nodes: list[ast.AST]
    instructions: tuple[Any, ...]


@functools.cache
def _parsed(file: str) -> dict[str, tuple[ast.FunctionDef, CodeType]]:
    """The functions and methods of a file, by their qualified names."""

    def within(node: Any, code: CodeType) -> Iterator[tuple[ast.FunctionDef, CodeType]]:
        codes = {c.co_name: c for c in code.co_consts if isinstance(c, CodeType)}
        for child in node.body:
            if isinstance(child, ast.FunctionDef):
                yield child, codes[child.name]
            elif isinstance(child, ast.ClassDef):
                yield from within(child, codes[child.name])

    try:
        tree = ast.parse(Path(file).read_bytes())
        found = within(tree, compile(tree, file, "exec", dont_inherit=True))
        return {code.co_qualname: (node, code) for node, code in found}
    except (OSError, SyntaxError, KeyError):
        return {}


@functools.cache
def _source(file: str, name: str) -> _Source | None:
    if name not in _parsed(file):
        return None
    (node, code), nodes = _parsed(file)[name], list[ast.AST]()
    return _Source(_digest(_spelt(node, nodes)), nodes, _instructions(code))


def _label(owner: Any, name: str) -> str:
    inner = "" if isinstance(owner, ModuleType) else f"{owner.__module__}."
    return f"{inner}{owner.__name__}.{name}"


def _home(thing: Any) -> str:
    return thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")


def _is_ours(thing: Any) -> bool:
    return str(_home(thing)).startswith("satprecode.")


def _comes_from(package: str, function: Any) -> bool:
    file = getattr(sys.modules.get(package), "__file__", None)
    return (
        isinstance(function, FunctionType)
        and file is not None
        and Path(function.__code__.co_filename).is_relative_to(Path(file).parent)
    )


class _Survey:
    """Everything that some functions use, with a digest of each, and a watch on it."""

    def __init__(self, roots: tuple[Place, ...], classes: tuple[type, ...]) -> None:
        self.digests: dict[str, str] = {}
        self._functions: list[FunctionType] = []
        self._tables: list[dict[Any, Any]] = []
        self._seen: set[Place] = set()
        # Whose attribute a name is cannot be known, so it is looked for in every class in use.
        self._attributes, self._classes = set(_IMPLICIT), {torch.Tensor, *classes}
        self._follow(list(roots))
        while new := [
            (kind, name)
            for kind in list(self._classes)
            for name in self._attributes
            if (kind, name) not in self._seen and hasattr(kind, name)
        ]:
            self._follow(new)
        self.watch = _Watch(self._seen, self._functions, self._tables)

    def _follow(self, places: list[Place]) -> None:
        for owner, name in places:
            if (owner, name) in self._seen:
                continue
            self._seen.add((owner, name))
            value = vars(owner).get(name)
            if name not in vars(owner):
                continue
            if _is_ours(owner):
                self.digests[_label(owner, name)] = self._digest_of(value)
            elif not self._is_original(owner, name, value):
                self.digests[_label(owner, name)] = "replaced"

    @staticmethod
    def _is_original(owner: Any, name: str, value: Any) -> bool:
        """Of another library's attribute, whose source differs between its versions."""
        if isinstance(value, FunctionType):
            named = isinstance(owner, type) or value.__name__ == name
            return named and _comes_from(_home(owner).partition(".")[0], value)
        return not callable(value) or str(getattr(value, "__name__", "")).endswith(name)

    def _digest_of(self, value: Any) -> str:
        while True:
            if isinstance(value, property | classmethod | staticmethod):
                value = value.fget if isinstance(value, property) else value.__func__
            elif isinstance(value, FunctionType) and (
                value in STAND_INS or _comes_from("jaxtyping", value)  # It only checks shapes.
            ):
                value = value.__wrapped__  # type: ignore[attr-defined]
            else:
                break
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type) and _is_ours(value) and _home(value) not in _PLUMBING:
            self._classes.add(value)
            fields = [getattr(value, name, None) for name in ("_fields", "_field_defaults")]
            return _digest(ascii([value.__name__, *fields]))
        if isinstance(value, dict):
            self._tables.append(value)
        if isinstance(value, int | float | str | tuple | dict | None):
            return _digest(ascii(value))
        return _digest(getattr(value, "__name__", type(value).__name__))

    def _function(self, function: FunctionType) -> str:
        code, *defaults = _INSIDES(function)
        self._functions.append(function)
        module = sys.modules.get(function.__globals__.get("__name__", ""))
        if not _is_ours(module) or _home(module) in _PLUMBING:
            return _digest(f"{_home(module)}.{code.co_name}")
        source = _source(code.co_filename, code.co_qualname)
        if source is None or source.instructions != _instructions(code):
            return "not as in its file"
        for node in source.nodes:
            if isinstance(node, ast.Attribute):
                self._attributes.add(node.attr)
            self._follow(self._places(module, node))
        return _digest(ascii([source.digest, defaults]))

    def _places(self, module: Any, node: ast.AST) -> list[Place]:
        """Where a global name, or a name in an imported module, is looked up."""
        if isinstance(node, ast.Name):
            return [(module, node.id)] if node.id in vars(module) else []
        outer = self._places(module, node.value) if isinstance(node, ast.Attribute) else []
        found = [vars(owner).get(name) for owner, name in outer]
        return [(one, node.attr) for one in found if isinstance(one, ModuleType)]  # type: ignore[attr-defined]


@functools.cache
def _seals() -> Mapping[str, str]:
    return dict(json.loads(SEALS.read_text(encoding="utf-8")))


class Definition:
    """The plain code of something that also exists compiled.

    Args:
        name: what to call it when the compiled form steps aside.
        roots: the places of its functions.
        classes: those whose methods it may call without naming the class.
    """

    every: ClassVar[list["Definition"]] = []
    _lock = threading.Lock()

    def __init__(self, name: str, *roots: Place, classes: tuple[type, ...] = ()) -> None:
        self.name, self._roots, self._classes = name, roots, classes
        self._verdict: tuple[_Watch, str | None] | None = None
        Definition.every.append(self)

    def digests(self) -> dict[str, str]:
        """What the seals must hold for the code as it now stands."""
        return _Survey(self._roots, self._classes).digests

    def change(self) -> str | None:
        """The name of something that differs from its seal, if anything does."""
        if self._verdict is None or not self._verdict[0].is_unchanged():
            with self._lock:
                survey = _Survey(self._roots, self._classes)
                changed = [n for n, digest in survey.digests.items() if _seals().get(n) != digest]
                # A name without a seal is only reached because something else has changed.
                first = min(changed, key=lambda name: name not in _seals(), default=None)
                self._verdict = survey.watch, first
        return self._verdict[1]

    def holds(self) -> bool:
        """Whether the compiled form may run. A new reason why it may not is told."""
        before = self._verdict and self._verdict[1]
        if (change := self.change()) and change != before:
            Notes.tell(f"{change.removeprefix('satprecode.')} has changed", self.name)
        return change is None


def plain(module: str, *functions: str) -> Definition:
    """The definition of a primitive, by the names of its plain functions."""
    name = module.removeprefix("satprecode.")
    return Definition(name, *((sys.modules[module], function) for function in functions))

"""Whether some Python modules are still the code that their compiled form was written for.

Trying inputs cannot show that, since an edit may matter only in a rare case. So a `Mirror` checks
three things about each module that the compiled code repeats:

1. Its file has the digest in ``digests.json``. Comments, docstrings and annotations do not count.
2. Its functions, methods and constants are those of that file, and the parts of PyTorch that it
   names are PyTorch's own. This finds patches made at run time.
3. Nothing in its namespaces has changed since then. Only this step is repeated on every call,
   by `calls.Mirror`; this module takes the first two.
"""

import ast
import functools
import hashlib
import inspect
import itertools
import json
import operator
import sys
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from torch import Tensor, nn
from torch.nn import functional

DIGESTS = Path(__file__).with_name("digests.json")
# Methods that run without being named.
_IMPLICIT = {"forward", "__call__", "__getattr__", "__getattribute__", "_call_impl"}
# The code of `calls.fused_as`'s wrappers. Like jaxtyping's, they do not change a function's result.
TRANSPARENT: set[CodeType] = set()
# What PyTorch itself adds to a subclass of `autograd.Function`.
_MADE = {"_backward_cls"}
_LIBRARIES = ("torch", "math")
_INTERNALS = operator.attrgetter("__code__", "__defaults__", "__kwdefaults__")


def _outline(node: Any) -> Any:
    """What bears on the result in a syntax tree, the same in every version of Python."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = (field for field in ast.iter_fields(node) if field[0] not in ("annotation", "returns"))
    # Empty fields differ between versions. The others keep their names, or x[1:] would be x[:1].
    given = [(name, _outline(value)) for name, value in fields if value not in (None, [])]
    return type(node).__name__, given


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


class _Source(NamedTuple):
    tree: ast.Module
    code: CodeType
    digest: str


@functools.cache
def read_source(module: str) -> _Source:
    """The file of a module, parsed, compiled and digested."""
    file = inspect.getfile(import_module(module))
    tree = ast.parse(Path(file).read_bytes())
    digest = hashlib.sha256(ascii(_outline(tree)).encode()).hexdigest()[:16]
    return _Source(tree, compile(tree, file, "exec", dont_inherit=True), digest)


def _instructions(code: CodeType) -> tuple[Any, ...]:
    constants = [_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return code.co_code, code.co_names, constants


def _is_from(function: Any, package: str) -> bool:
    return bool(getattr(function, "__globals__", {}).get("__name__", "").startswith(package))


def _is_transparent(wrapper: Any) -> bool:
    return getattr(wrapper, "__code__", None) in TRANSPARENT or _is_from(wrapper, "jaxtyping")


def _unwrapped(value: Any) -> Any:
    """The function behind a property, a class method or a transparent wrapper."""
    for attribute in ("fget", "func", "__func__"):
        if isinstance(value, property | functools.cached_property | classmethod | staticmethod):
            value = getattr(value, attribute, value)
    return inspect.unwrap(value, stop=lambda wrapper: not _is_transparent(wrapper))


def _is_original(owner: Any, name: str) -> bool:
    """Whether an attribute of a library is the library's own, whose source we cannot digest."""
    value = vars(owner).get(name)
    if isinstance(value, FunctionType):
        return _is_from(value, "torch") and (isinstance(owner, type) or value.__name__ == name)
    return not callable(value) or str(getattr(value, "__name__", "")).endswith(name)


class Inspection:
    """Steps 1 and 2 for some modules, and a record of all that they looked at for step 3.

    Attributes:
        changes: the names of the files, functions and constants that differ.
        namespaces: those of the modules and their classes, with their ``copies``.
        readers: each gives a function's code or a library's functions, which were the ``record``.
    """

    def __init__(self, modules: Iterable[str]) -> None:
        self.changes: list[str] = []
        self.namespaces: list[Mapping[Any, Any]] = []
        self.readers: list[Callable[[], Any]] = []
        stored = json.loads(DIGESTS.read_bytes())
        for name in modules:
            self.namespaces.append(vars(import_module(name)))
            try:
                source = read_source(name)
                if source.digest != stored.get(name):
                    self.changes.append(f"the source of {name}")
                    continue
                self._compare(sys.modules[name], source.tree, source.code, name, name)
                self._check_library(sys.modules[name], source.tree)
            except (AttributeError, KeyError, OSError, RuntimeError, SyntaxError, ValueError):
                self.changes.append(name)  # Its file or a name is gone, or a constant is an array.
        self.namespaces = list({id(one): one for one in self.namespaces}.values())
        self.copies = [dict(namespace) for namespace in self.namespaces]
        self.record = [read() for read in self.readers]

    def _compare(self, owner: Any, node: Any, code: CodeType, module: str, path: str) -> None:
        """Compare a module or a class with the statements that made it."""
        live = vars(owner)
        scope = vars(sys.modules[module])
        codes = {one.co_name: one for one in code.co_consts if isinstance(one, CodeType)}

        def value_of(expression: Any) -> Any:
            return eval(ast.unparse(expression), scope)

        # A method that a class inherits, or that runs unnamed, may have been added by a patch.
        bases = getattr(owner, "__mro__", ())[1:]
        inherited = {name for base in bases for name in vars(base) if name[:2] != "__"} - _MADE
        methods = {name for name in inherited & live.keys() if callable(live[name])}
        same = {name: name in codes for name in methods | _IMPLICIT & live.keys()}
        for statement in node.body:
            match statement:
                case ast.ClassDef(name=name):
                    self.namespaces.append(vars(live[name]))
                    same[name] = live[name].__module__ == module
                    self._compare(live[name], statement, codes[name], module, f"{path}.{name}")
                case ast.FunctionDef(name=name, args=arguments):
                    function = _unwrapped(live[name])
                    if inspect.isfunction(function):
                        self.readers.append(functools.partial(_INTERNALS, function))
                    defaults = filter(None, [*arguments.defaults, *arguments.kw_defaults])
                    same[name] = _is_function(function, codes[name], list(map(value_of, defaults)))
                case ast.ImportFrom(module=str(home)):
                    for alias in statement.names:
                        original = getattr(sys.modules[home], alias.name)
                        same[alias.name] = live[alias.asname or alias.name] is original
                case ast.Assign(targets=[ast.Name(id=name)]) if name.isupper():
                    same[name] = bool(live[name] == value_of(statement.value))
                    self.namespaces += [live[name]] if isinstance(live[name], dict) else []
        self.changes += [f"{path}.{name}" for name, is_same in same.items() if not is_same]

    def _check_library(self, module: ModuleType, tree: ast.Module) -> None:
        """Check the functions and methods of PyTorch that a module names."""
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        uses_layers = "nn" in vars(module)
        named: set[tuple[Any, str]] = {(functional, "linear")} if uses_layers else set()
        for node in attributes:
            first, *rest = ast.unparse(node.value).split(".")
            owner = vars(module).get(first)
            for name in rest:
                owner = vars(owner).get(name) if isinstance(owner, ModuleType) else None
            is_library = isinstance(owner, ModuleType) and owner.__name__.startswith(_LIBRARIES)
            if is_library and node.attr in vars(owner):
                named.add((owner, node.attr))
        self.readers += [functools.partial(vars(owner).get, name) for owner, name in named]
        classes = [Tensor, nn.Module, nn.Linear, nn.Sequential] if uses_layers else [Tensor]
        self.namespaces += [_namespace_of(kind) for kind in classes]
        methods = itertools.product(classes, {node.attr for node in attributes} | _IMPLICIT)
        for owner, name in (*named, *methods):
            if not _is_original(owner, name):
                self.changes.append(f"{owner.__name__}.{name}")


_namespace_of = functools.cache(vars)


def _is_function(function: Any, code: CodeType, defaults: list[Any]) -> bool:
    """Whether this is the function that the code and the default arguments make."""
    return (
        inspect.isfunction(function)
        and _instructions(function.__code__) == _instructions(code)
        and [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()] == defaults
    )

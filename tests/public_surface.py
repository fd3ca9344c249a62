"""The public names, members and parameters of satprecode, and what of a release's is gone.

This records those of a release, from a checkout of it:

    PYTHONPATH=CHECKOUT/src python -P tests/public_surface.py > tests/fixtures/api/VERSION.txt
"""

import functools
import inspect
import itertools
import re
from importlib import import_module
from pathlib import Path

import satprecode

MANUAL = ("README.md", "docs/*.md", "docs/example/*.py", "notebooks/*.ipynb")
SPECIAL = ("__call__", "__getitem__", "__iter__", "__len__")


@functools.cache
def faces():
    """The modules that have an ``__all__``."""
    root = Path(satprecode.__file__).parent
    names = (
        ".".join(file.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        for file in sorted([*root.glob("*.py"), *root.glob("*/__init__.py")])
        if "__all__ = " in file.read_text(encoding="utf-8")
    )
    return [import_module(name) for name in names]


def parameters(thing):
    """As in ``(a, b=1, *, c=..., **)``, where ... is a default that is no plain value."""
    try:
        signature = inspect.signature(thing)
    except (TypeError, ValueError):
        return ""
    words = []
    for one in signature.parameters.values():
        if one.kind == one.KEYWORD_ONLY and not {"*", "*args"} & set(words):
            words.append("*")
        is_plain = one.default is None or type(one.default) in (bool, int, float, str)
        default = "" if one.default is one.empty else f"={one.default!r}" if is_plain else "=..."
        stars = {one.VAR_POSITIONAL: "*args", one.VAR_KEYWORD: "**"}
        words.append(stars.get(one.kind, one.name + default))
    return f"({', '.join(word for word in words if word != 'self')})"


def members(kind, manual):
    """Those of our own that are fields, have a docstring, or are used in the manual."""
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] == "satprecode"]
    names = {*getattr(kind, "__dataclass_fields__", ()), *getattr(kind, "_fields", ())}
    for name, value in (item for base in ours for item in vars(base).items()):
        is_member = inspect.isroutine(value) or isinstance(value, property)
        if is_member and (value.__doc__ or name in SPECIAL or re.search(rf"\.{name}\b", manual)):
            names.add(name)
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL)


def surface():
    """A line for every public name and member, with its parameters if it has any."""
    root = Path(satprecode.__file__).parents[2]
    pages = (page for pattern in MANUAL for page in root.glob(pattern))
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    for face in faces():
        for name in face.__all__:
            thing = getattr(face, name)
            yield f"{face.__name__}.{name}{parameters(thing)}"
            for member in members(thing, manual) if inspect.isclass(thing) else []:
                yield f"{face.__name__}.{name}.{member}{parameters(getattr(thing, member, None))}"


def _parsed(text):
    """The names that go by position, and every parameter's default. "" is none."""
    words = [word.partition("=") for word in re.findall(r"(?:'[^']*'|[^,() ])+", text)]
    positional = itertools.takewhile(lambda name: "*" not in name, (name for name, *_ in words))
    return list(positional), {name: default for name, _, default in words if name != "*"}


def broken_calls(then, now):
    """How a call that suits the parameters ``then`` could fail, or mean something else, ``now``.

    A default may become None, or stop being a plain value, for the function to fill it in.
    """
    (old_order, old), (new_order, new) = _parsed(then), _parsed(now)
    if new_order[: len(old_order)] != old_order:
        yield f"the order of {', '.join(old_order)} has changed"
    for name, default in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif default not in ("", "...") and new[name] not in (default, "None", "..."):
            yield f"the default of {name} has changed"
    for name, default in new.items():
        if not default and "*" not in name and old.get(name) != "":
            yield f"{name} must now be given"


def broken_promises(line):
    """What has become of one line of a release's `surface`."""
    path, bracket, then = line.partition("(")
    face = max((f for f in faces() if path.startswith(f"{f.__name__}.")), key=lambda f: f.__name__)
    name, _, member = path.removeprefix(f"{face.__name__}.").partition(".")
    if name not in face.__all__:
        return ["it is gone"]
    thing = getattr(face, name)
    if member:
        if not hasattr(thing, member) and member not in getattr(thing, "__dataclass_fields__", ()):
            return ["it is gone"]
        thing = getattr(thing, member, None)
    now = parameters(thing)
    if bracket and not now:
        return ["it can no longer be called"]
    return list(broken_calls(then, now)) if bracket else []


if __name__ == "__main__":
    print("\n".join(surface()))

"""A compiled twin, and the proof that it needs before it may run.

There are three parts to that proof. The code is the one that the twin was tested against (a
`Definition`). The module at hand is made of exactly the parts that the twin knows, with no hook or
patch (an `Anatomy`). And on that module, both give the same result on a small probe.
"""

import functools
import inspect
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from satprecode.kernels.calls import can_run
from satprecode.kernels.definition import STAND_INS, Definition, Notes
from satprecode.kernels.library import active_path
from satprecode.twins.layout import Anatomy, Changed, Part

# Rounding in float32 stays far below this share of the largest output.
_PROBE_TOLERANCE = 5e-3
_thread = threading.local()


def as_written(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function with no twin standing in for anything that it calls."""
    before, _thread.plain = getattr(_thread, "plain", False), True
    try:
        return function(*arguments)
    finally:
        _thread.plain = before


def _tensors(value: Any) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from _tensors(item)


def _agree(ours: Any, theirs: Any) -> bool:
    return all(
        a.shape == b.shape
        and not ((a - b).abs().nan_to_num(torch.inf) > _PROBE_TOLERANCE * b.abs().max()).any()
        for a, b in zip(_tensors(ours), _tensors(theirs), strict=True)
    )


class Twin:
    """Stands in for the function ``name`` of a module or a class.

    Args:
        compiled: takes the function's arguments, and returns None where it does not apply.
        probe: makes small arguments on which to compare the two.
        classes: whose methods the function may call without naming them.
    """

    def __init__(
        self,
        owner: Any,
        name: str,
        compiled: Callable[..., Any],
        probe: Callable[..., tuple[Any, ...]],
        classes: tuple[type, ...] = (),
    ) -> None:
        self._owner, self._name, self._compiled, self._probe = owner, name, compiled, probe
        roots = [(owner, name), *([(functional, "linear")] if nn.Linear in classes else [])]
        label = f"{owner.__name__.rpartition('.')[2]}.{name}"
        self.definition = Definition(label, *roots, classes=classes)
        self._plain: Any = None
        self._stand_in: Any = None
        self._probed: dict[str, bool] = {}

    def definition_for(self, *arguments: Any) -> Definition | None:
        return self.definition

    def put_in(self) -> None:
        current = vars(self._owner)[self._name]
        function = getattr(current, "__func__", current)
        if current is self._stand_in or not inspect.isfunction(function):
            return
        if current is not self._plain:
            stand_in = self._guarded(function)
            STAND_INS.add(stand_in)
            kind: Any = type(current)
            self._plain, self._stand_in = (
                current,
                stand_in if current is function else kind(stand_in),
            )
        setattr(self._owner, self._name, self._stand_in)

    def take_out(self) -> None:
        if vars(self._owner)[self._name] is self._stand_in:
            setattr(self._owner, self._name, self._plain)

    def _guarded(self, plain: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(plain)
        def stand_in(*arguments: Any, **named: Any) -> Any:
            if (
                can_run()
                and not getattr(_thread, "plain", False)
                and not torch.is_autocast_enabled("cpu")
                and (definition := self.definition_for(*arguments)) is not None
                and definition.holds()
                and (result := self._run(plain, *arguments, **named)) is not None
            ):
                return result
            return plain(*arguments, **named)

        return stand_in

    def _run(self, plain: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        if not self._passes(self._probed, self._compiled, plain, self._probe):
            return None
        return self._compiled(*arguments, **named)

    def _passes(
        self,
        verdicts: dict[str, bool],
        compiled: Callable[..., Any],
        plain: Callable[..., Any],
        probe: Callable[[], tuple[Any, ...]],
    ) -> bool:
        """Whether both agree on the probe, which is tried once for each instruction set."""
        if (path := active_path()) not in verdicts:
            with torch.no_grad():
                arguments = probe()
                if (ours := compiled(*arguments)) is None:
                    return False
                verdicts[path] = _agree(ours, as_written(plain, *arguments))
            if not verdicts[path]:
                Notes.tell("the two differ on a test input", self.definition.name)
        return verdicts[path]


class _Record:
    """What is known of one module."""

    def __init__(self) -> None:
        self.anatomy: Anatomy | None = None
        self.told = False
        self.probed: dict[str, bool] = {}


class ModuleTwin(Twin):
    """Stands in for a method of a module.

    ``layout`` says what the module must be made of, or gives None for a size that the kernels do
    not take. ``compiled`` gets the module's `Anatomy` before the method's own arguments, and
    ``probe`` gets the module.
    """

    def __init__(self, *arguments: Any, layout: Callable[[Any], Part | None], **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._layout = layout
        self._records: weakref.WeakKeyDictionary[nn.Module, _Record] = weakref.WeakKeyDictionary()

    def _examine(self, module: nn.Module, record: _Record) -> Anatomy | None:
        try:
            try:
                part = self._layout(module)
            except (AttributeError, IndexError, TypeError):
                raise Changed(f"{type(module).__name__} has other parts") from None
            anatomy = part and Anatomy(module, part)
        except Changed as change:
            if not record.told:
                record.told = True
                Notes.tell(str(change), self.definition.name)
            return None
        record.told = False
        return anatomy or None

    def _run(self, plain: Callable[..., Any], module: Any, *arguments: Any, **named: Any) -> Any:
        record = self._records.get(module) or self._records.setdefault(module, _Record())
        anatomy = record.anatomy
        if anatomy is None or not anatomy.still_fits(module):
            anatomy = record.anatomy = self._examine(module, record)
        if anatomy is None or not anatomy.readable:
            return None
        compiled = functools.partial(self._compiled, anatomy)
        if not self._passes(record.probed, compiled, plain, lambda: (module, *self._probe(module))):
            return None
        return compiled(module, *arguments, **named)

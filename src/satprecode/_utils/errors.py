"""The error and the warning that users see."""

import warnings


class InputError(ValueError):
    """A setting or a file cannot be used. The message is one line and names the cause."""


class UnmetDemandsError(InputError):
    """A scheme has found no precoder that meets every demand, and so returns none."""


class SatprecodeWarning(UserWarning):
    """The result is valid, but may not be what the user wants."""


def warn(note: str, stacklevel: int = 1) -> None:
    """Give a `SatprecodeWarning`. ``stacklevel`` counts from the caller, as in `warnings.warn`."""
    warnings.warn(note, SatprecodeWarning, stacklevel=stacklevel + 1)


class Interrupted(SystemExit):
    """A signal has stopped the work. The exit status is the shell's: 128 plus its number."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(128 + signal_number)
        self.signal_number = signal_number


def raise_interrupted(signal_number: int, frame: object) -> None:
    """A handler for signals."""
    raise Interrupted(signal_number)

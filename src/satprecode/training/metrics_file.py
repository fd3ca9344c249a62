"""The CSV file of a run's metrics."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

from satprecode._utils.errors import warn
from satprecode.io.tables.writing import from_text, write_table
from satprecode.io.text import read_text


class MetricsFile(Logger):
    """``metrics.csv``, a row per step. It is replaced whole, so a kill cannot tear it.

    Lightning's CSV logger would delete the rows of the run that is being resumed. Here they stay,
    up to ``resumed_step``.
    """

    def __init__(self, path: Path, resumed_step: int) -> None:
        super().__init__()
        self._path = path
        self._locked = False
        self._rows: dict[int, dict[str, float]] = {}
        if resumed_step and path.exists():
            for row in csv.DictReader(read_text(path).content.splitlines()):
                if (step := int(row.pop("step"))) <= resumed_step:
                    self._rows[step] = {from_text(k): float(v) for k, v in row.items() if v}

    @property
    def name(self) -> str:
        return "metrics"

    @property
    def version(self) -> int:
        return 1

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run folder's ``config.yaml`` has them."""

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._rows.setdefault(step or 0, {}).update({k: float(v) for k, v in metrics.items()})
        names = list(dict.fromkeys(name for row in self._rows.values() for name in row))
        rows = ([at, *(row.get(n, "") for n in names)] for at, row in sorted(self._rows.items()))
        try:
            write_table(self._path, ["step", *names], rows)
        except PermissionError:  # Windows does not replace a file that a program has open.
            if not self._locked:
                note = f"{self._path} is open elsewhere; it catches up once it is closed"
                warn(note, stacklevel=2)
            self._locked = True

"""A channel file as the source of drops for training and evaluation."""

import copy
import hashlib
from collections.abc import Sequence
from typing import Any

import torch

from satprecode._utils.checks import check_choice, check_number
from satprecode._utils.errors import InputError
from satprecode._utils.seeding import generator
from satprecode.io.channels.reading import read_file
from satprecode.io.disk import PathLike
from satprecode.scenario import Scenario
from satprecode.system.csi import CSI
from satprecode.system.csi_error import SECTIONS, with_merged_changes
from satprecode.system.hardware import IDEAL
from satprecode.system.terminal import ONE_ANTENNA

_SIZES = ("num_users", "num_satellites")
_CHANGEABLE = {*_SIZES, "array", "power_dbm", "phase_var", "k_factor_db", "demand", *SECTIONS}
_CHANNEL_MODEL = ("channel", "carrier_ghz", "zenith_loss_db", "min_elevation_deg")


class FileDrops:
    """The drops of a file, under the array, power, phase error and link budget of ``scenario``.

    Args:
        path: the channel file.
        scenario: gives what the file leaves out.
        held_out_share: the share of the drops in each of ``val`` and ``test``, at least one drop.
            The split is the same shuffle whatever the seed, so that test drops stay unseen.
        eval_split: the drops that studies use: ``all``, or ``test`` after training on the file.
        encoding: the code page of a table in a legacy code page.
        options: ``axes``, ``kind``, ``sheet`` and ``bandwidth_mhz``, as for `read_csi`.
    """

    def __init__(
        self,
        path: PathLike,
        scenario: Scenario | None = None,
        held_out_share: float = 0.1,
        eval_split: str = "all",
        encoding: str | None = None,
        **options: Any,
    ) -> None:
        self.scenario = scenario = scenario or Scenario()
        self._held_out_share = check_number("data.held_out_share", held_out_share, 0, 0.4)
        self.eval_split = check_choice("data.eval_split", eval_split, ["all", "test"])
        changed = {
            name: getattr(scenario, name)
            for name in ("power_dbm", "phase_var", "array")
            if getattr(scenario, name) != getattr(Scenario, name)
        }
        self._csi, data, _ = read_file(path, scenario, encoding=encoding, **changed, **options)
        self.path = data.path
        self.given = frozenset(data.fields)
        self._kind = data.kind
        # Labels are found by the `repr`, so it names all else that bears on them, and only that.
        further = {name: value for name, value in options.items() if value is not None}
        if scenario.hardware.flawless != IDEAL:
            further["hardware"] = scenario.hardware.flawless
        if scenario.terminal != ONE_ANTENNA:
            further["terminal"] = scenario.terminal
        if scenario.demand:
            further["demand"] = scenario.demand
        if data.kind == "positions":
            further |= {name: getattr(scenario, name) for name in _CHANNEL_MODEL}
        self._further = f", {further}" if further else ""
        with data.path.open("rb") as file:
            self.digest = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        self._changes: dict[str, Any] = {}
        if scenario.k_factor_db is not None:
            self._changes["k_factor_db"] = scenario.k_factor_db

    def __repr__(self) -> str:
        base = self.scenario
        settings = (base.array, base.power_dbm, base.phase_var, base.link_budget)
        return (
            f"FileDrops({self.digest}, {settings}, {self._held_out_share}, {self.eval_split}, "
            f"{sorted(self._changes.items())}{self._further})"
        )

    def count(self, split: str) -> int:
        return len(self._rows(split))

    def drops(self, indices: Sequence[int], split: str, seed: int) -> CSI:
        """Drops by number within a split. Numbers past its end start over."""
        rows = self._rows(split)
        csi = self._csi[rows[torch.tensor(list(indices)) % len(rows)]]
        changes = self._changes
        csi = csi.take(
            torch.arange(changes.get("num_users", csi.num_users)),
            torch.arange(changes.get("num_satellites", csi.num_satellites)),
        )
        if "num_satellites" in changes and csi.dish_gain is not None:
            csi = csi.replace(dish_gain=None)  # It may point at a satellite that has gone.
        if "array" in changes:
            gain_db = self.scenario.link_budget.antenna_gain_db
            rise = gain_db(changes["array"][0] * changes["array"][1]) - gain_db(csi.num_antennas)
            csi = csi.replace(array=changes["array"], link_gain=csi.link_gain * 10 ** (rise / 10))
        if sections := changes.keys() & SECTIONS.keys():
            csi = csi.replace(**{name: changes[name] for name in sections})
        if "demand" in changes:
            demand = changes["demand"]
            csi = csi.replace(demand=demand and demand.draw(csi.num_users, indices, split, seed))
        if "power_dbm" in changes:
            csi = csi.at_power(changes["power_dbm"])
        if "phase_var" in changes:
            csi = csi.replace(phase_var=changes["phase_var"])
        if changes.get("k_factor_db") is not None:
            csi = csi.replace(k_factor=10 ** (changes["k_factor_db"] / 10))
        return csi

    def variant(self, **changes: Any) -> "FileDrops | None":
        """Fewer users or satellites are the first ones of each drop; more cannot be had.

        Nor can another array, for coefficients.
        """
        changes = with_merged_changes(self.drops([0], "all", 0), changes)
        checked = Scenario().variant(**changes)
        sizes = (name for name in _SIZES if name in changes)
        if changes.keys() - _CHANGEABLE or any(changes[n] > getattr(self._csi, n) for n in sizes):
            return None
        if self._kind == "coefficients" and "array" in changes and checked.array != self._csi.array:
            return None
        result = copy.copy(self)
        result._changes = {**self._changes, **{name: getattr(checked, name) for name in changes}}
        return result

    def _rows(self, split: str) -> torch.Tensor:
        total = len(self._csi)
        split = self.eval_split if split == "eval" else split
        if split == "all":
            return torch.arange(total)
        if total < 3:
            raise InputError(f"{self.path}: a split needs at least 3 drops, and it has {total}")
        held = max(1, int(self._held_out_share * total))
        order = torch.from_numpy(generator(0, "file split").permutation(total))
        parts = {"test": order[:held], "val": order[held : 2 * held], "train": order[2 * held :]}
        return parts[split]

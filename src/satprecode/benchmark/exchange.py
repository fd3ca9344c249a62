"""The cases as files for another program, and that program's precoders as files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from satprecode._utils.checks import check_choice
from satprecode._utils.errors import InputError
from satprecode.benchmark.frozen import TRACK_NAMED, TRACKS, VERSION, Case, cases_of, checked_tracks
from satprecode.io.channels.containers import container_kind, open_container, write_container
from satprecode.io.channels.own_settings import stored_settings
from satprecode.io.channels.writing import channel_arrays
from satprecode.io.disk import PathLike, writable_folder
from satprecode.scenario import LinkBudget
from satprecode.system.port_precoder import PortPrecoder
from satprecode.system.sparse_precoder import SparsePrecoder

_SUFFIXES = (".mat", ".npz")


def _arrays_of(case: Case) -> dict[str, Any]:
    """A channel file of angles, with the paper's symbols and the case's settings beside it."""
    csi, may_serve = case.load_dense()
    is_limited = (may_serve != (csi.link_gain.numpy() > 0)).any()
    settings = case.settings
    budget = LinkBudget(settings["element_gain_dbi"], bandwidth_hz=settings["bandwidth_hz"])
    own = {name: getattr(csi, name) for name in ("array", "hardware", "csi_error", "terminal")}
    return {
        "gamma": csi.link_gain.numpy(),
        "kappa": csi.k_factor.numpy(),
        **channel_arrays(csi, budget),
        "phase_var": settings["phase_var"],
        "power_dbm": settings["power_dbm"],
        "noise_dbm": 10 * np.log10(settings["noise_w"]) + 30,
        **stored_settings(own | {"link_budget": budget}, csi.places),
        **({"may_serve": may_serve.astype(np.uint8)} if is_limited else {}),
        "benchmark_version": VERSION,
    }


def export(
    folder: PathLike, tracks: str | Sequence[str] = TRACKS, suffix: str = ".mat"
) -> list[Path]:
    """Write each case as ``<case>.mat`` or ``<case>.npz``, and return the files.

    Args:
        folder: where to write them.
        tracks: whose cases to write.
        suffix: ``.mat`` or ``.npz``.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export(folder, "paper")[0].name
        'paper_35dbm.mat'
    """
    check_choice("suffix", suffix, _SUFFIXES)
    chosen = [case for track in checked_tracks(tracks) for case in cases_of(track)]
    target = writable_folder(Path(folder).expanduser())
    files = [target / f"{case.name}{suffix}" for case in chosen]
    for file in files:
        if file.exists() and "benchmark_version" not in _variables(file, ()):
            raise InputError(f"{file}: is not an exported case, and would be replaced")
    for case, file in zip(chosen, files, strict=True):
        write_container(file, _arrays_of(case))
    return files


def _variables(file: Path, wanted: Sequence[str]) -> dict[str, Any]:
    """The file's names, with the values of those that are wanted."""
    kind = container_kind(file)
    if kind is None:
        raise InputError(f"{file}: not a .mat or .npz file")
    with open_container(file, kind) as variables:
        return {name: load() if name in wanted else None for name, load in variables.items()}


def _with_axes(name: str, value: Any, count: int, drops: int) -> np.ndarray:
    """Put back the axes of length 1 that MATLAB drops from the end, or a user from the start."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers")
    if value.ndim == count - 1 and drops == 1 and len(value) != 1:
        value = value[None]
    # PyTorch takes only the machine's own order of bytes.
    value = value.astype(value.dtype.newbyteorder("="), copy=False)
    return value.reshape((*value.shape, *[1] * (count - value.ndim)))


def _check_beam_users(beam_user: np.ndarray, is_sent: Any) -> None:
    """Every beam that has weights needs a user of its own, or it would go unscored."""
    if beam_user.shape != is_sent.shape:
        raise InputError(
            f"beam_user must be [drop, satellite, beam] = {list(is_sent.shape)}, not "
            f"{list(beam_user.shape)}"
        )
    if (is_sent & (beam_user == -1)).any():
        raise InputError("beam_user is -1, which is no user, for a beam whose weights are not 0")


@dataclass(frozen=True)
class PrecoderFolder:
    """Files ``<case>.mat`` or ``<case>.npz``, in a form that ``satprecode precode`` writes.

    Attributes:
        rounds: the rounds of messages that their author declares.
    """

    folder: Path
    rounds: int | None = None
    takes_rounds = False

    def _files_of(self, case: Case) -> list[Path]:
        return [file for end in _SUFFIXES if (file := self.folder / f"{case.name}{end}").is_file()]

    def usual_tracks(self) -> list[str]:
        """Those of which the folder has any file."""
        tracks = [name for name in TRACK_NAMED if any(map(self._files_of, cases_of(name)))]
        if not tracks:
            raise InputError(
                f"{self.folder}: holds no precoder file named after a case, such as "
                f"{cases_of(TRACKS[0])[0].name}.mat; `satprecode benchmark --export DIR` names them"
            )
        return tracks

    def check_has(self, cases: Sequence[Case]) -> None:
        """Refuse, before any work, a folder that lacks a file."""
        for case in cases:
            self._file_of(case)

    def cannot_aim_at(self, track: str) -> bool:
        return False

    def _file_of(self, case: Case) -> Path:
        files = self._files_of(case)
        if not files:
            raise InputError(
                f"{self.folder}: has no {case.name}.mat or .npz, and the track {case.track} needs "
                "all its cases"
            )
        if len(files) > 1:
            raise InputError(f"{self.folder}: has both {files[0].name} and {files[1].name}")
        return files[0]

    def precoder_for(self, case: Case) -> torch.Tensor | SparsePrecoder:
        """The case's precoder as the file has it."""
        file, system = self._file_of(case), case.load()
        axes = {"precoder": 4, "beam_user": 3, "port_coefficients": 5, "port_centre": 4}
        found = _variables(file, list(axes))
        given = [name for name in axes if name in found]
        arrays = {name: _with_axes(name, found[name], axes[name], len(system)) for name in given}
        if arrays.keys() == axes.keys() - {"precoder"}:
            _check_beam_users(arrays["beam_user"], arrays["port_coefficients"].any((3, 4)))
            return PortPrecoder.of_arrays(**arrays, num_users=system.num_users, array=system.array)
        if "precoder" not in arrays:
            raise InputError(f"{file} has no variable named precoder, only {', '.join(found)}")
        weights = torch.from_numpy(arrays["precoder"].astype(complex))
        if "beam_user" not in arrays:
            return weights
        _check_beam_users(arrays["beam_user"], arrays["precoder"].any(2))
        return SparsePrecoder.of(weights, torch.tensor(arrays["beam_user"]), system.num_users)

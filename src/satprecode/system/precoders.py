"""The forms that a precoder may take, and the conversions between them, which check it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.errors import InputError
from satprecode.system.base import System
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.precoder_form import PrecoderForm
from satprecode.system.sparse_precoder import SparsePrecoder

# What a scheme or a network for one cluster returns.
Precoder = Beams | Tensor


@dataclass(frozen=True, eq=False)
class AntennaWeights(PrecoderForm):
    """A tensor [drop, satellite, antenna, user], as a `PrecoderForm`."""

    weights: Tensor
    array = None

    def dense(self) -> Tensor:
        return self.weights


def is_precoder(value: Any) -> bool:
    return isinstance(value, Tensor | np.ndarray | AntennaWeights | Beams | SparsePrecoder)


def as_precoder(value: Any) -> PrecoderForm:
    """Whatever a scheme has returned or a user has given, as one of the forms."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fc":
        value = torch.tensor(value.copy(), device="cpu")
    if isinstance(value, Tensor):
        return AntennaWeights(value)
    if isinstance(value, np.ndarray) or not is_precoder(value):
        raise InputError(
            "a precoder must be a tensor [drop, satellite, antenna, user] or a SparsePrecoder, "
            f"not {type(value).__name__}"
        )
    return value


def beams_for(csi: CSI, precoder: Any) -> Beams | None:
    """The precoder, if it is in the K×K form of this CSI."""
    return precoder if isinstance(precoder, Beams) and precoder.is_made_for(csi) else None


def check_system(system: Any) -> None:
    if not isinstance(system, System):
        raise InputError(f"csi must be a CSI or a Fleet, not {type(system).__name__}")


def antenna_weights(precoder: Precoder | SparsePrecoder) -> Tensor:
    """Any precoder as complex antenna weights in √W, [drop, satellite, antenna, user].

    Our networks and solvers return `Beams`, which have no antenna axis. This step is
    differentiable, so a loss can be written on the weights themselves.

    Example:
        >>> csi = Scenario(num_users=6).sample(1)
        >>> weights = antenna_weights(DTN()(csi))
        >>> weights.shape, weights.requires_grad
        (torch.Size([1, 5, 100, 6]), True)
    """
    return as_precoder(precoder).dense()


def _check_finite(weights: Tensor) -> None:
    if is_known_anywhere(~weights.detach().sum().isfinite()):
        raise InputError("the precoder holds NaN or infinite values")


def _check_size(system: System, shape: Sequence[int], array: tuple[int, int] | None) -> None:
    if array not in (None, system.array):
        raise InputError(f"the precoder is for the array {array}, not {system.array}")
    if tuple(shape) != system.precoder_shape:
        raise InputError(
            "the precoder must be [drop, satellite, antenna, user] = "
            f"{list(system.precoder_shape)}, not {list(shape)}"
        )


def as_weights(system: System, precoder: Any, check_values: bool = True) -> Tensor:
    """Antenna weights in complex128 on the system's device, if they are finite and of its size."""
    form = as_precoder(precoder)
    weights = form.dense()
    _check_size(system, weights.shape, form.array)
    if check_values:
        _check_finite(weights)
    return weights.to(system.device, torch.complex128)


def as_sparse(system: System, precoder: Any, check_values: bool = True) -> SparsePrecoder:
    """The same as a list of beams."""
    if not isinstance(precoder, SparsePrecoder):
        return SparsePrecoder.of(as_weights(system, precoder, check_values))
    drops, satellites, users = precoder.size
    _check_size(system, (drops, satellites, precoder.num_antennas, users), precoder.array)
    if check_values:
        _check_finite(precoder.coordinates)
    return precoder

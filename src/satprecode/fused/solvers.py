"""The step from CSI to `Links`, and the whole loops of MS-JoCDWM and MS-WSR, as fused kernels."""

import ctypes
import dataclasses
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.derivatives import needs_gradient
from satprecode.criteria.sum_rate import SumRate
from satprecode.fused.probes import probe_csi
from satprecode.kernels.calls import MAX_COMPILED_USERS, FusedKernel, Mirror, are_readable, call
from satprecode.rates.receivers.antenna import RateModel
from satprecode.solvers.cluster import ascent
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.system.csi import CSI
from satprecode.system.links import Links


class _Struct(ctypes.Structure):
    """``Csi`` of csi.hpp."""

    _fields_ = (
        ("sizes", ctypes.c_int64 * 5),
        ("step", ctypes.c_double),
        ("fields", ctypes.c_void_p * 10),
    )
    held: list[Tensor]


def _takes(users: int, *tensors: Tensor) -> bool:
    return users <= MAX_COMPILED_USERS and are_readable(*tensors) and not needs_gradient(*tensors)


def as_argument(csi: CSI) -> "ctypes._Pointer[_Struct] | None":
    """The CSI for a kernel without a gradient, if one can take it."""
    drops, users, satellites = csi.link_gain.shape
    is_flat = csi.hardware.element == "flat" and csi.dish_gain is None
    gain = csi.link_gain if is_flat else csi.snr * csi.noise_w[..., None]
    per_link = (gain, csi.k_factor, csi.theta_x, csi.theta_y, csi.phase_var, csi.los_phase)
    fields = (*per_link, csi.noise_w, csi.weight, csi.power_w, csi.present)
    if type(csi) is not CSI or not _takes(users, *fields):
        return None
    held = list(map(Tensor.contiguous, fields))
    sizes = (drops, satellites, users, *csi.array)
    struct = _Struct(sizes, 2 * csi.hardware.spacing, tuple(map(Tensor.data_ptr, held)))
    struct.held = held
    return ctypes.pointer(struct)


def _shapes_of_links(drops: int, satellites: int, users: int) -> list[tuple[int, ...]]:
    per_link = (drops, satellites, users)
    return [(*per_link, users), per_link, per_link, (drops, users), (drops, satellites)]


def takes_links(links: Links, *more: Tensor) -> bool:
    """Whether a kernel without a gradient can take these. The caller checks the shapes of more."""
    return (
        [field.shape for field in links] == _shapes_of_links(*links.snr.shape)
        and all(tensor.dtype == torch.float64 for tensor in (*links, *more))
        and _takes(links.snr.shape[-1], *links, *more)
    )


def _links_of(cls: type, csi: CSI) -> Links | None:
    if cls is not Links or (argument := as_argument(csi)) is None:
        return None
    drops, users, satellites = csi.link_gain.shape
    links = Links(*map(csi.weight.new_empty, _shapes_of_links(drops, satellites, users)))
    call("links_of", links.gram.numel() * 20, argument, *links)
    return links


def _iterate(
    links: Links, decomposed: bool, max_iterations: int, tolerance: float, start: str
) -> tuple[Tensor, Receiver] | None:
    if start != "closed_form" or not takes_links(links):
        return None
    new, (drops, satellites, users) = links.gram.new_empty, links.snr.shape
    result = new(links.gram.shape), new(drops, users, 1 + satellites), new(drops, users)
    settings = (int(decomposed), int(max_iterations), float(tolerance))
    work = 4 * links.gram.numel() * users * (1 + max_iterations)
    call("joint_wmmse", work, drops, satellites, users, *links, *settings, *result)
    return result[0], Receiver(*result[1:])


def _climb(
    links: Links,
    rate_model: RateModel,
    beams: Tensor,
    max_iterations: int,
    tolerance: float,
    criterion: SumRate = ascent.SUM_RATE,
) -> Tensor | None:
    fits = beams.shape == links.gram.shape and takes_links(links, beams)
    if not fits or type(criterion) is not SumRate:
        return None
    result = beams.new_empty(beams.shape)
    steps = beams.new_tensor(dataclasses.astuple(ascent.STEPS))
    stop = (int(max_iterations), float(tolerance))
    settings = (*map(float, rate_model), criterion.fairness, steps, *stop)
    work = 3 * beams.numel() * beams.shape[-1] * (1 + max_iterations)
    call("climb", work, *links.snr.shape, *links, beams, *settings, result)
    return result


def _iterate_probe(_: Links) -> tuple[Any, ...]:
    return Links.of(probe_csi()), True, 1, 0, "closed_form"


def _climb_probe(_: Links) -> tuple[Any, ...]:
    links = Links.of(probe_csi())
    return links, RateModel(1e-3, 1.5, 3, 0.2), torch.diag_embed(links.snr.sign()), 2, 0


# The modules of the steps that the networks' kernels repeat too.
LINKS = ("system.csi", "system.links", "system.array", "kernels.steering", "_utils.shapes")
CLOSED_FORM = ("solvers.cluster.closed_form", "kernels.shifted", "_utils.arithmetic")
PRICES = ("solvers.pricing", "criteria.sum_rate", "kernels.zero_forcing", "rates.receivers.antenna")
_SIGNAL = ("system.links", "rates.signal_model", "_utils.arithmetic")
_ALGORITHM_1 = Mirror("MS-JoCDWM", "solvers.cluster.joint_wmmse", *CLOSED_FORM, *_SIGNAL)
_ASCENT = Mirror("MS-WSR", "solvers.cluster.ascent", *PRICES, *_SIGNAL)
FusedKernel("links_of", _links_of, lambda cls: (cls, probe_csi()), Mirror("Links.of", *LINKS))
FusedKernel("joint_wmmse", _iterate, _iterate_probe, _ALGORITHM_1)
FusedKernel("climb", _climb, _climb_probe, _ASCENT)

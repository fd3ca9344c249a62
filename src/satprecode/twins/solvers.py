"""Twins of the two solvers' whole loops."""

import torch
from torch import Tensor

from satprecode.derivatives import needs_gradient
from satprecode.kernels.calls import MAX_COMPILED_USERS, Array, are_readable, call
from satprecode.precoding import ascent, joint_wmmse
from satprecode.precoding.beams import Beams
from satprecode.precoding.closed_form import Receiver
from satprecode.precoding.links import Links
from satprecode.precoding.utility import Objective
from satprecode.twins.probes import probe_csi
from satprecode.twins.twin import Twin


def takes(links: Links, *more: Array) -> bool:
    """Whether a kernel without a gradient can take these links."""
    gram, snr, coherence, weight, power = links
    drops, satellites, users = snr.shape
    arrays = (
        Array("gram", gram, (*snr.shape, users)),
        Array("snr", snr, snr.shape),
        Array("coherence", coherence, snr.shape),
        Array("weight", weight, (drops, users)),
        Array("power", power, (drops, satellites)),
        *more,
    )
    tensors = [array.tensor for array in arrays]
    return (
        users <= MAX_COMPILED_USERS
        and all(a.tensor.shape == a.shape and a.tensor.dtype == a.dtype for a in arrays)
        and are_readable(*tensors)
        and not needs_gradient(*tensors)
    )


def _iterate(
    links: Links, decomposed: bool, max_iterations: int, tolerance: float, start: str
) -> tuple[Beams, Receiver] | None:
    if start != "closed_form" or not takes(links):
        return None
    new, (drops, satellites, users) = links.gram.new_empty, links.snr.shape
    result = new(links.gram.shape), new(drops, users, 1 + satellites), new(drops, users)
    settings = (int(decomposed), int(max_iterations), float(tolerance))
    work = 4 * links.gram.numel() * users * (1 + max_iterations)
    call("joint_wmmse", work, drops, satellites, users, *links, *settings, *result)
    return Beams(result[0]), Receiver(*result[1:])


def _climb(
    links: Links, goal: Objective, beams: Tensor, max_iterations: int, tolerance: float
) -> Tensor | None:
    if not takes(links, Array("beams", beams, links.gram.shape)):
        return None
    result = beams.new_empty(beams.shape)
    settings = (*map(float, goal), int(max_iterations), float(tolerance))
    work = 3 * beams.numel() * beams.shape[-1] * (1 + max_iterations)
    call("climb", work, *links.snr.shape, *links, beams, *settings, result)
    return result


def _climb_probe() -> tuple[object, ...]:
    links = Links.of(probe_csi())
    return links, Objective(1e-3, 1.5, 3, 0.2), torch.diag_embed(links.snr.sign()), 2, 0


TWINS = (
    Twin(
        joint_wmmse,
        "_iterate",
        _iterate,
        lambda: (Links.of(probe_csi()), True, 1, 0, "closed_form"),
        (Links, Beams),
    ),
    Twin(ascent, "climb", _climb, _climb_probe, (Links, Objective)),
)

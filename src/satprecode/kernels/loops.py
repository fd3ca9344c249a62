"""The two solvers' whole loops in one call each, which is what makes a single drop fast.

Their plain twins are the solvers themselves, in ``precoding``. Each function here returns None
where the compiled path does not apply.
"""

import math
from typing import NamedTuple

from torch import Tensor

from satprecode.kernels.calls import MAX_COMPILED_USERS, Array, call, runs_compiled

# The fields of `precoding.links.Links`: gram, snr, coherence, weight and power.
LinkTensors = tuple[Tensor, Tensor, Tensor, Tensor, Tensor]


class Objective(NamedTuple):
    """What the ascent takes a user's rate to be. The defaults give log₂(1 + SINR).

    Attributes:
        floor: the share of a beam's power that reaches every other user, wherever it points.
        gap: the SINR is divided by it.
        cap: the highest rate, in bit/s/Hz.
        corner: the width, in bit/s/Hz, over which the rate bends into its cap.
    """

    floor: float = 0.0
    gap: float = 1.0
    cap: float = math.inf
    corner: float = 0.1


def _is_compiled(links: LinkTensors, *more: Array) -> bool:
    gram, snr, coherence, weight, power = links
    drops, satellites, users = snr.shape
    fits = runs_compiled(
        Array("gram", gram, (*snr.shape, users)),
        Array("snr", snr, snr.shape),
        Array("coherence", coherence, snr.shape),
        Array("weight", weight, (drops, users)),
        Array("power", power, (drops, satellites)),
        *more,
    )
    return fits and users <= MAX_COMPILED_USERS


def compiled_joint_wmmse(
    links: LinkTensors, decomposed: bool, max_iterations: int, tolerance: float
) -> tuple[Tensor, Tensor, Tensor] | None:
    """The beams, and the receivers' vectors and weights."""
    if not _is_compiled(links):
        return None
    gram, (drops, satellites, users) = links[0], links[1].shape
    result = (
        gram.new_empty(gram.shape),
        gram.new_empty(drops, users, 1 + satellites),
        gram.new_empty(drops, users),
    )
    settings = (int(decomposed), int(max_iterations), float(tolerance))
    work = 4 * gram.numel() * users * (1 + max_iterations)
    call("joint_wmmse", work, drops, satellites, users, *links, *settings, *result)
    return result


def compiled_climb(
    links: LinkTensors, start: Tensor, objective: Objective, max_iterations: int, tolerance: float
) -> Tensor | None:
    """The beams at the end of the ascent."""
    if not _is_compiled(links, Array("start", start, links[0].shape)):
        return None
    beams = start.new_empty(start.shape)
    settings = (*map(float, objective), int(max_iterations), float(tolerance))
    work = 3 * beams.numel() * beams.shape[-1] * (1 + max_iterations)
    call("climb", work, *links[1].shape, *links, start, *settings, beams)
    return beams

"""Algorithm 1 of the paper: alternate between the receivers and the closed form."""

import torch

from satprecode.checks import check_choice, check_int, check_number
from satprecode.precoding.beams import Beams, split_pattern
from satprecode.precoding.closed_form import Receiver, closed_form, within_limits
from satprecode.precoding.links import Links
from satprecode.precoding.local_wmmse import local_wmmse
from satprecode.precoding.rates import receive
from satprecode.shapes import PerDrop


def best_receiver(links: Links, beams: Beams, decomposed: bool) -> tuple[Receiver, PerDrop]:
    """The optimal ā and ū for real beams, and the objective Σ β log₂(1/e).

    The CDWMMSE receiver (``decomposed``) has an entry for each satellite's scattered signal. The
    WMMSE receiver sees the mean channel alone. In both, ū = 1/(unwanted power) − 1/(total power).
    """
    own, leak = split_pattern(links.gram @ beams.coefficients)
    got = receive(links.snr, links.coherence, own, leak)
    scattered = (links.snr * (1 - links.coherence)).sqrt() * own
    if decomposed:
        wanted, unwanted = got.signal, got.disturbance
    else:
        wanted, unwanted = got.mean.square(), got.disturbance + got.scattered
        scattered = torch.zeros_like(scattered)
    vector = torch.cat([got.mean[..., None], scattered.mT], -1) / unwanted[..., None]
    receiver = Receiver(vector, wanted / (unwanted * (wanted + unwanted)))
    return receiver, (links.weight * torch.log2(1 + wanted / unwanted)).sum(1)


def joint_wmmse(
    links: Links,
    decomposed: bool = True,
    max_iterations: int = 10,
    tolerance: float = 1e-3,
    start: str = "closed_form",
) -> tuple[Beams, Receiver]:
    """The final beams, and the receiver from which the closed form gives them.

    A drop stops once two successive values of its objective differ by less than ``tolerance``.
    """
    check_int("max_iterations", max_iterations)
    check_number("tolerance", tolerance, 0)
    check_choice("start", start, ["closed_form", "ms_sepwm"])
    return _iterate(links, decomposed, max_iterations, tolerance, start)


def _iterate(
    links: Links, decomposed: bool, max_iterations: int, tolerance: float, start: str
) -> tuple[Beams, Receiver]:
    drops, satellites, users = links.snr.shape
    vector = links.snr.new_zeros(drops, users, 1 + satellites)
    vector[..., 0] = 1
    receiver = Receiver(vector, torch.ones_like(links.weight))
    beams = closed_form(links, receiver) if start == "closed_form" else local_wmmse(links)

    running = torch.arange(drops, device=vector.device)
    active, current = links, beams
    previous = torch.full_like(links.weight[:, 0], -torch.inf)
    for _ in range(max_iterations):
        update, objective = best_receiver(active, current, decomposed)
        current = closed_form(active, update)
        beams.coefficients[running] = current.coefficients
        receiver.vector[running], receiver.weight[running] = update
        go_on = (objective - previous).abs() >= tolerance
        previous = objective
        if not go_on.any():
            break
        if not go_on.all():
            running, active, previous = running[go_on], active.select(go_on), objective[go_on]
            current = Beams(current.coefficients[go_on])
    return within_limits(links, beams), receiver

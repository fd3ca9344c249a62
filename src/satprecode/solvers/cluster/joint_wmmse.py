"""Algorithm 1 of the paper: alternate between the receivers and the closed form."""

import torch

from satprecode._utils.checks import check_choice, check_int, check_number
from satprecode._utils.derivatives import is_known_anywhere
from satprecode._utils.shapes import Pairs, PerDrop
from satprecode.kernels.calls import fused_as
from satprecode.rates.signal_model import receive, split_pattern
from satprecode.solvers.cluster.closed_form import Receiver, closed_form, within_limits
from satprecode.solvers.cluster.local_wmmse import local_wmmse
from satprecode.system.links import Links


def best_receiver(links: Links, beams: Pairs, decomposed: bool) -> tuple[Receiver, PerDrop]:
    """The optimal ā and ū for real coefficients, and the objective Σ_k β_k log₂(1/e_k).

    The CDWMMSE receiver (``decomposed``) has an entry for each satellite's scattered signal:

        ā_k ∝ Q_k w_k = (Σ_s ρ_s a_s, √(γ_1 − |ρ_1|²) a_1, …),   ū_k = 1/I_k − 1/(I_k + S_k).

    The WMMSE receiver sees the mean channel alone, and counts the scattered signal in I_k.
    """
    own, leak = split_pattern(links.gram @ beams)
    powers = receive(links.snr, links.coherence, own, leak)
    scattered = (links.snr * (1 - links.coherence)).sqrt() * own
    if decomposed:
        wanted = powers.signal
        unwanted = powers.interference_plus_noise
    else:
        wanted = powers.mean.square()
        unwanted = powers.interference_plus_noise + powers.scattered
        scattered = torch.zeros_like(scattered)
    vector = torch.cat([powers.mean[..., None], scattered.mT], -1) / unwanted[..., None]
    receiver = Receiver(vector, wanted / (unwanted * (wanted + unwanted)))
    return receiver, (links.weight * torch.log2(1 + wanted / unwanted)).sum(1)


def joint_wmmse(
    links: Links,
    decomposed: bool = True,
    max_iterations: int = 10,
    tolerance: float = 1e-3,
    start: str = "closed_form",
) -> tuple[Pairs, Receiver]:
    """The final coefficients, and the receiver from which the closed form gives them.

    A drop stops once two successive values of its objective differ by less than ``tolerance``.
    """
    check_int("max_iterations", max_iterations)
    check_number("tolerance", tolerance, 0)
    check_choice("start", start, ["closed_form", "ms_sepwm"])
    return _iterate(links, decomposed, max_iterations, tolerance, start)


@fused_as("joint_wmmse")
def _iterate(
    links: Links, decomposed: bool, max_iterations: int, tolerance: float, start: str
) -> tuple[Pairs, Receiver]:
    drops, satellites, users = links.snr.shape
    vector = links.snr.new_zeros(drops, users, 1 + satellites)
    vector[..., 0] = 1
    receiver = Receiver(vector, torch.ones_like(links.weight))
    beams = closed_form(links, receiver)[0] if start == "closed_form" else local_wmmse(links)

    # The drops that have converged leave the batch.
    running = torch.arange(drops, device=vector.device)
    active = links
    current = beams
    previous = torch.full_like(links.weight[:, 0], -torch.inf)
    for _ in range(max_iterations):
        update, objective = best_receiver(active, current, decomposed)
        current = closed_form(active, update)[0]
        beams[running] = current
        receiver.vector[running], receiver.weight[running] = update
        go_on = (objective - previous).abs() >= tolerance
        previous = objective
        if is_known_anywhere(~go_on):
            running, current, previous = running[go_on], current[go_on], previous[go_on]
            active = active.select(go_on)
            if len(running) == 0:
                break
    return within_limits(links, beams), receiver

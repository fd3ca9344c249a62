"""Which users to serve, by a tabu search on zero-forcing gains.

With the users T served, satellite s brings user t the gain 1/[(G_T + ridge)⁻¹]_tt − ridge_t. The
sweep operator keeps −(G_T + ridge)⁻¹ and its Schur complement in one matrix, from which those gains
follow for T with any one user added or removed. The search always makes the best such move that
does not undo a recent one. So it begins as a greedy choice, and goes on to swap users.
"""

import torch
from torch import Tensor

from satprecode.kernels.calls import Argument, Mirror, call, runs_compiled

# A user who has joined or left stays there for so many steps.
_TENURE = 3
# The search ends after so many steps without a gain.
_PATIENCE = 12
_mirror = Mirror("select_users", "kernels.selection")


def _search(gram: Tensor, ridge: Tensor, snr: Tensor, weight: Tensor, cap: float) -> Tensor:
    """For one drop."""
    swept = gram + torch.diag_embed(ridge)
    users = len(weight)
    best = chosen = torch.zeros_like(weight, dtype=torch.bool)
    free_from = torch.where(weight > 0, 0, 3 * users)
    highest, improved = 0.0, 0
    for step in range(3 * users):
        if step - improved > _PATIENCE or not (free_from <= step).any():
            break
        pivot = swept.diagonal(dim1=1, dim2=2)
        gain = 1 / (swept.square() / pivot[:, None] - pivot[..., None])  # [satellite, t, move]
        gain.diagonal(dim1=1, dim2=2).copy_(pivot)
        signal = (snr[..., None] * (gain - ridge[..., None]).clamp_min(0)).sum(0)
        served = chosen[:, None] ^ torch.eye(users, dtype=torch.bool, device=gram.device)
        rate = (1 + signal / served.sum(0).clamp_min(1)).log().clamp_max(cap)
        score = weight @ rate.where(served, 0)
        move = int(score.where(free_from <= step, -torch.inf).argmax())

        row = swept[:, move]
        inverse = 1 / pivot[:, move, None]
        swept = swept - (row * inverse)[..., None] * row[:, None]
        swept[:, move] = swept[:, :, move] = row * inverse.abs()
        swept[:, move, move] = -inverse[:, 0]
        chosen = served[:, move]
        free_from[move] = step + 1 + _TENURE
        if score[move] > highest * (1 + 1e-6):
            best = chosen
            highest = float(score[move])
            improved = step
    return best


def select_users(gram: Tensor, ridge: Tensor, snr: Tensor, weight: Tensor, cap: float) -> Tensor:
    """The set T [drop, user] of the highest Σ weight · min(cap, ln(1 + Σ_s snr · gain / |T|)).

    ``ridge`` and ``snr`` are [drop, satellite, user].
    """
    drops, satellites, users = snr.shape
    gram, ridge, snr, weight = (value.detach() for value in (gram, ridge, snr, weight))
    if not runs_compiled(
        _mirror,
        Argument("gram", gram, (*snr.shape, users)),
        Argument("ridge", ridge, snr.shape),
        Argument("snr", snr, snr.shape),
        Argument("weight", weight, (drops, users)),
    ):
        found = [_search(gram[d], ridge[d], snr[d], weight[d], cap) for d in range(drops)]
        return torch.stack(found)
    chosen = weight.new_empty(drops, users, dtype=torch.bool)
    arguments = (drops, satellites, users, gram, ridge, snr, weight, float(cap), chosen)
    call("select_users", 4 * gram.numel() * users, *arguments)
    return chosen

"""Which satellites carry each user's data."""

import torch
from torch import Tensor


def best_of_each(score: Tensor, user: Tensor, users: int, count: int) -> Tensor:
    """In rising order, the places of each user's ``count`` highest scores that are above 0."""
    left = (score > 0).nonzero()[:, 0]
    score, user, chosen = score.detach()[left], user[left], [left[:0]]
    if not len(left) or count >= user.bincount().max():
        return left
    for _ in range(count):
        highest = score.new_zeros(users).scatter_reduce_(0, user, score, "amax")
        tied = (score == highest[user]).nonzero()[:, 0]
        first = tied.new_full((users,), len(score)).scatter_reduce_(0, user[tied], tied, "amin")
        chosen.append(first[first < len(score)])
        score[chosen[-1]] = -1
    return left[torch.cat(chosen).sort().values]

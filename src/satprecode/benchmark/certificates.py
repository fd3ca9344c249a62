"""The check of a certified optimum from its stored prices, with no code of the solver.

Noise is 1. A link has the SNR g a watt, the coherent share f and the conjugate steering vector h.
At the users' prices π and the satellites' prices λ, a beam w from satellite s to user k costs

    wᴴ (λ_s I + Σ_{j≠k} π_j g_j h_j h_jᴴ) w.

For a unit of cost it brings at most r = g t/(1 − π_k g t), where t = h_kᴴ A⁻¹ h_k and A is that
matrix with j = k too. Over the links that may serve, user k's signal is then at most μ_k times what
its beams cost, with μ_k the top eigenvalue of a aᵀ + diag(r (1 − f)) and a = √(r f). All beams
together cost Σ_k π_k (I_k − 1) + Σ_s λ_s P_s. So

    a precoder with every SINR_k ≥ π_k μ_k has Σ_s λ_s P_s ≥ Σ_k π_k.

- Max-min: if Σπ ≥ Σ λ_s·limit_s, no precoder gives every user an SINR above max π_k μ_k.
- Least power: if λ ≥ 1 and no π_k μ_k is above the SINR of its demand, no precoder meets the
  demands with fewer watts than Σπ − Σ (λ_s − 1)·limit_s.

The same prices give a precoder that reaches the bound. Its beams are A⁻¹ h, the eigenvector shares
a user's power among them, and the users' powers follow from their SINRs by a linear system.
"""

import numpy as np
import torch

from satprecode._utils.errors import InputError
from satprecode.benchmark.frozen import Case
from satprecode.benchmark.scoring import about_case, values_on
from satprecode.system.csi import CSI

# The bound and the precoder's value must both lie within this share of the stored optimum.
TOLERANCE = 1e-5


def best_beams(
    csi: CSI, may_serve: np.ndarray, user_price: np.ndarray, power_price: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """μ [drop, user], each user's best beams of unit cost, and their leaks [drop, victim, user]."""
    links = csi.snr, csi.k_factor, csi.phase_var, csi.theta_x, csi.theta_y
    g, kappa, phase_var, theta_x, theta_y = (one.mT[:, :, None].numpy() for one in links)
    f = np.exp(-phase_var) * kappa / (1 + kappa)
    row, column = np.indices(csi.array).reshape(2, -1, 1)
    phase = row * np.cos(theta_y) + column * np.sin(theta_y) * np.cos(theta_x)
    h = np.exp(1j * np.pi * phase) / np.sqrt(len(row))  # [drop, satellite, antenna, user]
    adjoint = h.conj().swapaxes(2, 3)
    q = user_price[:, None, None] * g
    u = np.linalg.solve(power_price[..., None, None] * np.eye(len(row)) + (q * h) @ adjoint, h)
    t = (h.conj() * u).sum(2, keepdims=True).real
    r = (g * t / (1 - q * t))[:, :, 0].swapaxes(1, 2) * may_serve
    f = f[:, :, 0].swapaxes(1, 2)
    a = np.sqrt(r * f)[..., None]
    scattered = (r * (1 - f))[..., None] * np.eye(csi.num_satellites)
    values, vectors = np.linalg.eigh(a * a.swapaxes(2, 3) + scattered)
    split = (abs(vectors[..., -1]) * may_serve).swapaxes(1, 2)[:, :, None]
    beams = u * split / np.sqrt(t * (1 - q * t))
    leaks = (g.swapaxes(2, 3) * abs(adjoint @ beams) ** 2).sum(1) * (1 - np.eye(csi.num_users))
    return values[..., -1], beams, leaks


def _bound_and_precoder(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """What the prices prove of each drop, and the weights that they give."""
    csi, may_serve = case.load_dense()
    limit = csi.power_w.numpy()
    user_price, power_price = np.array(case.user_price), np.array(case.power_price)
    if (user_price.shape, power_price.shape) != (csi.noise_w.shape, limit.shape):
        raise InputError("it needs a price for each user and each satellite")
    if not all(((one > 0) & (one < np.inf)).all() for one in (user_price, power_price)):
        raise InputError("its prices must be positive and finite")
    mu, beams, leaks = best_beams(csi, may_serve, user_price, power_price)
    surplus = user_price.sum(1) - (power_price * limit).sum(1)
    if case.criterion.is_cost:
        target = 2 ** csi.demand.numpy() - 1
        holds = (user_price * mu <= target).all(1) & (power_price >= 1).all(1)
        bound = np.where(holds, surplus + limit.sum(1), 0)
    else:
        target = 2 ** np.array(case.best_known)[:, None] - 1
        bound = np.where(surplus >= 0, np.log2(1 + (user_price * mu).max(1)), np.inf)
    balance = (mu / target)[..., None] * np.eye(csi.num_users) - leaks
    power = np.linalg.solve(balance, np.ones_like(mu)[..., None]).clip(0)
    weights = beams * np.sqrt(power)[:, None].swapaxes(2, 3)
    overload = ((abs(weights) ** 2).sum((2, 3)) / limit).max(1).clip(1)
    return bound, weights / np.sqrt(overload)[:, None, None, None]


def check_certificate(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each drop's bound and its precoder's value, if both are the stored optimum."""
    with about_case("the certificate", case), np.errstate(all="ignore"):
        bound, weights = _bound_and_precoder(case)
        reached = np.array(values_on(case, case.load(), torch.from_numpy(weights)))
        for drop, optimum in enumerate(case.best_known):
            if not np.allclose([bound[drop], reached[drop]], optimum, TOLERANCE, 0):
                raise InputError(
                    f"drop {drop} has the optimum {optimum:.8g}, but its prices give the bound "
                    f"{bound[drop]:.8g} and a precoder of {reached[drop]:.8g}"
                )
    return bound, reached

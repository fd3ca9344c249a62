"""The paper's equations as printed, with S·N_T-sized matrices, in NumPy and for one drop.

It shares no code with the package. Tests compare against it, and the benchmark times it.
"""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve


def steering(theta_x, theta_y, array):
    def line(size, x):
        return np.exp(-1j * np.pi * np.arange(size) * x) / np.sqrt(size)

    return np.kron(
        line(array[0], np.cos(theta_y)), line(array[1], np.sin(theta_y) * np.cos(theta_x))
    )


class Dense:
    """Precoders are [user, S·N_T]. `flat` and `stacked` convert from and to the package's shape."""

    def __init__(self, csi, drop=0):
        one = {name: value[drop].numpy() for name, value in csi.tensors().items()}
        self.gamma, self.kappa, self.phase_var = one["link_gain"], one["k_factor"], one["phase_var"]
        self.noise, self.power, self.beta = one["noise_w"], one["power_w"], one["weight"]
        self.users, self.satellites = self.gamma.shape
        angles = zip(one["theta_x"].flat, one["theta_y"].flat, strict=True)
        self.v = np.array([steering(x, y, csi.array) for x, y in angles]).reshape(
            *self.gamma.shape, -1
        )
        self.rho = np.sqrt(self.kappa * self.gamma / (2 * (self.kappa + 1))) * (1 + 1j)
        self.rho *= np.exp(-self.phase_var / 2)
        self.q, self.q_tilde = [], []
        for gamma, rho, v in zip(self.gamma, self.rho, self.v, strict=True):
            turn = np.exp(1j * np.pi / 4)
            spread = np.sqrt(gamma - abs(rho) ** 2)[:, None] * turn * v
            self.q.append(np.vstack([(rho[:, None] * v).ravel(), block_diag(*spread)]))
            self.q_tilde.append(block_diag(*(np.sqrt(gamma)[:, None] * turn * v)))
        self.q, self.q_tilde = np.array(self.q), np.array(self.q_tilde)
        self.user_power = self.power.sum() / self.users

    def flat(self, precoder):
        return np.asarray(precoder).reshape(-1, self.users).T

    def stacked(self, w):
        return w.T.reshape(self.satellites, -1, self.users)

    def omega(self, k):
        """Ω_k from its definition by blocks, without Q."""

        def block(s, t):
            factor = self.gamma[k, s] if s == t else self.rho[k, s].conj() * self.rho[k, t]
            return factor * np.outer(self.v[k, s].conj(), self.v[k, t])

        span = range(self.satellites)
        return np.block([[block(s, t) for t in span] for s in span])

    def powers(self, w):
        """Q_k w_k, and interference plus noise."""
        leaks = (abs(self.q_tilde @ w.T) ** 2).sum(1)
        np.fill_diagonal(leaks, 0)
        return np.einsum("kri,ki->kr", self.q, w), leaks.sum(1) + self.noise

    def rates(self, w):
        wanted, disturbance = self.powers(w)
        return np.log2(1 + (abs(wanted) ** 2).sum(1) / disturbance)

    def receivers(self, w, decomposed=True):
        """The optimal a, and the mean squared error that it leaves."""
        wanted, disturbance = self.powers(w)
        total = (abs(wanted) ** 2).sum(1) + disturbance
        if not decomposed:
            wanted[:, 1:] = 0
        a = wanted / total[:, None]
        return a, (abs(a) ** 2).sum(1) * total - 2 * (a.conj() * wanted).sum(1).real + 1

    def closed_form(self, a_bar, u_bar):
        price = self.beta * u_bar
        rows = (np.sqrt(price)[:, None, None] * self.q_tilde).reshape(-1, self.q.shape[-1])
        shared = rows.conj().T @ rows
        w = []
        for k, (q, q_tilde) in enumerate(zip(self.q, self.q_tilde, strict=True)):
            own = np.vstack([q, -q_tilde]).conj().T @ (price[k] * np.vstack([q, q_tilde]))
            own += shared
            own[np.diag_indices_from(own)] += price[k] * self.noise[k] / self.user_power
            # The transpose is in LAPACK's layout, so nothing is copied; it is the conjugate matrix.
            factor = cho_factor(own.T, lower=True, overwrite_a=True, check_finite=False)
            beam = cho_solve(
                factor, self.beta[k] * q.T @ a_bar[k].conj(), check_finite=False
            ).conj()
            w.append(beam * np.sqrt(self.user_power) / np.linalg.norm(beam))
        return np.array(w)

    def limited(self, w):
        stacked = self.stacked(w)
        used = (abs(stacked) ** 2).sum((1, 2))
        return self.flat(stacked * np.minimum(np.sqrt(self.power / used), 1)[:, None, None])

    def solve(self, iterations=10, decomposed=True, tolerance=0.0):
        """Algorithm 1."""
        a_bar = np.zeros(self.q.shape[:2], complex)
        a_bar[:, 0] = 1
        w, previous = self.closed_form(a_bar, 1 / self.noise), np.inf
        for _ in range(iterations):
            a, error = self.receivers(w, decomposed)
            w = self.closed_form(a / error[:, None], (abs(a) ** 2).sum(1) / error)
            objective = self.beta @ np.log2(error)
            if abs(objective - previous) < tolerance:
                break
            previous = objective
        return self.limited(w)

    def simulate(self, w, draws, rng):
        """E{R_k} from drawn channel vectors."""
        shape = (draws, *self.gamma.shape)
        scatter = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
        direct = np.sqrt(self.kappa / 2) * (1 + 1j)
        fading = np.sqrt(self.gamma / (self.kappa + 1)) * (direct + scatter)
        h = (fading * np.exp(1j * rng.normal(0, np.sqrt(self.phase_var), shape)))[
            ..., None
        ] * self.v
        got = np.einsum("dksn,sni->dksi", h, self.stacked(w))
        signal = abs(np.einsum("dksk->dk", got)) ** 2
        interference = ((abs(got) ** 2).sum(2) * (1 - np.eye(self.users))).sum(2)
        return np.log2(1 + signal / (interference + self.noise)).mean(0)


def textbook_wmmse(h, noise, beta, power, iterations):
    """Christensen et al. (2008) on a known channel [user, antenna], started from MMSE."""
    h = h / np.sqrt(noise)[:, None]
    identity = np.eye(h.shape[1])
    w = np.linalg.solve(h.conj().T @ h + len(h) / power * identity, h.conj().T)
    w *= np.sqrt(power) / np.linalg.norm(w)
    for _ in range(iterations):
        got = h @ w
        receiver = np.diag(got).conj() / ((abs(got) ** 2).sum(1) + 1)
        weight = beta / (1 - receiver * np.diag(got)).real
        a, u = np.diag(receiver), np.diag(weight)
        ridge = np.trace(u @ a @ a.conj().T).real / power
        w = np.linalg.solve(
            h.conj().T @ a.conj().T @ u @ a @ h + ridge * identity, h.conj().T @ a.conj().T @ u
        )
        w *= np.sqrt(power) / np.linalg.norm(w)
    return w

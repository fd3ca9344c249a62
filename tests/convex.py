"""Least power and max-min as semidefinite programs in CVXPY, for one drop of a cluster.

It shares no code with the package. Tests compare against it, and a benchmark times it.
"""

from itertools import combinations

import cvxpy as cp
import numpy as np

from tests.dense import steering


class Convex:
    """The covariance of each link's beam, in shares of its satellite's power, is a variable.

    Args:
        points: for each protected point, (satellite, steering vector, flux over the limit a watt)
            of each of its links.
        reduced: whether to work in the real span of the users' steering vectors. That is much
            quicker, but knows no antennas or points.
    """

    def __init__(self, csi, drop=0, points=(), reduced=False):
        one = {name: value[drop].numpy() for name, value in csi.tensors().items()}
        users, satellites = one["link_gain"].shape
        self.power_w = one["power_w"]
        snr = one["link_gain"] * self.power_w / one["noise_w"][:, None]
        coherent = one["k_factor"] / (1 + one["k_factor"]) * np.exp(-one["phase_var"])
        own, leak, self.loads, self.limits = [], [], [], []
        totals = []
        for s in range(satellites):
            angles = zip(one["theta_x"][:, s], one["theta_y"][:, s], strict=True)
            v = np.array([steering(x, y, csi.array) for x, y in angles])
            if reduced:
                centred = v * np.exp(-1j * np.angle(v[:, 0] * v[:, -1]) / 2)[:, None]
                v = np.linalg.qr((centred.real + centred.imag).T)[1].T
            size = (v.shape[1],) * 2
            kind = {"symmetric" if reduced else "hermitian": True}
            beams = [cp.Variable(size, **kind) for _ in range(users)]
            self.limits += [beam >> 0 for beam in beams]
            totals.append(sum(beams))
            mine = cp.hstack([_power(v[k], beams[k]) for k in range(users)])
            all_beams = cp.hstack([_power(v[k], totals[-1]) for k in range(users)])
            own.append(cp.multiply(snr[:, s], mine))
            leak.append(cp.multiply(snr[:, s], all_beams - mine))
            antennas = cp.diag(totals[-1]) if reduced else cp.real(cp.diag(totals[-1]))
            self.loads.append(cp.sum(antennas))
            if csi.hardware.antenna_headroom_db is not None:
                self.loads.append(cp.max(antennas) * csi.num_antennas / csi.hardware.headroom)
        self.watts = sum(
            w * (cp.trace(t) if reduced else cp.real(cp.trace(t)))
            for w, t in zip(self.power_w, totals, strict=True)
        )
        for links in points:
            self.loads.append(sum(g * self.power_w[s] * _power(v, totals[s]) for s, v, g in links))

        self.signal, self.unwanted = sum(own), 1 + sum(leak)
        for s, t in combinations(range(satellites), 2):
            root = cp.Variable(users)  # At most √(own_s·own_t), by a rotated cone
            self.limits.append(cp.SOC(own[s] + own[t], cp.vstack([2 * root, own[s] - own[t]])))
            self.signal += cp.multiply(2 * np.sqrt(coherent[:, s] * coherent[:, t]), root)

    def _solve(self, objective, demand, more):
        met = self.signal >= cp.multiply(2 ** np.asarray(demand) - 1, self.unwanted)
        problem = cp.Problem(cp.Minimize(objective), [*self.limits, met, *more])
        try:
            return problem.solve(cp.CLARABEL)
        except cp.SolverError:  # At the very edge of what is feasible
            return np.inf

    def least_power(self, demand):
        """In W, and ∞ if the demands cannot be met."""
        return self._solve(self.watts, demand, [load <= 1 for load in self.loads])

    def least_load(self, demand):
        """The factor on all limits with which the demands can just be met."""
        return self._solve(cp.max(cp.hstack(self.loads)), demand, [])

    def max_min(self, gap):
        """The highest common rate, by bisection from 0 to 16."""
        low, high = 0.0, 16.0
        while high - low > gap * low:
            middle = (low + high) / 2
            is_met = self.least_load(np.full(self.signal.shape, middle)) <= 1
            low, high = (middle, high) if is_met else (low, middle)
        return low


def _power(v, covariance):
    """vᵀ W v*, which is linear in W."""
    power = cp.sum(cp.multiply(np.outer(v, v.conj()), covariance))
    return cp.real(power) if np.iscomplexobj(v) else power

"""Backward induction in Numba, written for Keane and Wolpin's career model alone."""

import numpy as np
from numba import njit
from scipy.stats import norm, qmc

from models import Array


def draws(theta: Array, count: int) -> Array:
    """Rows of the two wages' factors and the two additive shocks, which are independent."""
    shocks = norm.ppf(qmc.Sobol(4, seed=0).random(count)) * theta[16:20]
    shocks[:, :2] = np.exp(shocks[:, :2])
    return np.ascontiguousarray(shocks.T)


@njit(fastmath=True)
def solve(theta: Array, shocks: Array) -> tuple[float, int]:
    """The value at the start, and the number of states."""
    # By years of school past the tenth, whether enrolled, and years in each occupation.
    now, later = np.zeros((12, 2, 41, 41)), np.zeros((12, 2, 41, 41))
    states = 0
    for period in range(39, -1, -1):
        for s in range(min(period, 10) + 1):
            for a in range(period - s + 1):
                for b in range(period - s - a + 1):
                    wage_a = np.exp(theta[0] + theta[1] * (10 + s) + (theta[2] - theta[3] * a) * a + (theta[4] - theta[5] * b) * b)
                    wage_b = np.exp(theta[6] + theta[7] * (10 + s) + (theta[8] - theta[9] * b) * b + (theta[10] - theta[11] * a) * a)
                    after_a, after_b = 0.95 * later[s, 0, a + 1, b], 0.95 * later[s, 0, a, b + 1]
                    home = theta[15] + 0.95 * later[s, 0, a, b]
                    for enrolled in range(2):
                        if not ((s > 0 or period == 0) if enrolled else s < period):
                            continue
                        school = theta[12] - theta[13] * (s >= 2) - theta[14] * (1 - enrolled)
                        school = school + 0.95 * later[s + 1, 1, a, b] if s < 10 else -1e300
                        total = 0.0
                        for d in range(shocks.shape[1]):
                            work = max(wage_a * shocks[0, d] + after_a, wage_b * shocks[1, d] + after_b)
                            total += max(work, max(school + shocks[2, d], home + shocks[3, d]))
                        now[s, enrolled, a, b] = total / shocks.shape[1]
                        states += 1
        now, later = later, now
    return later[0, 1, 0, 0], states

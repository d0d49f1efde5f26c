"""Prints bivariate.json: rows of h, k, the correlation and ln P(X <= h, Y <= k), in 40-digit arithmetic."""

import itertools
import json

from mpmath import log, mp, mpf, ncdf, npdf, quad, sqrt

mp.dps = 40


def log_cdf(h: float, k: float, rho: float) -> float:
    sd = sqrt(1 - mpf(rho) ** 2)
    cuts = {h - mpf(2) ** e for e in range(-22, 7)} | {mpf(h)}
    if rho:
        cuts |= {x for x in (k / mpf(rho) + sd * j for j in range(-8, 9)) if h - 64 < x < h}
    scale = max(npdf(x) * ncdf((k - rho * x) / sd) for x in cuts)
    return float(log(scale) + log(quad(lambda x: npdf(x) * ncdf((k - rho * x) / sd) / scale, sorted(cuts))))


LIMITS = [(0.3, 1.2), (-2.0, 0.5), (-3.5, -3.0), (-8.0, 2.0), (-9.0, -8.9), (-40.0, -25.0), (-40.0, 12.0), (4.0, 6.0)]
CORRELATIONS = [-0.999, -0.8, -0.3, 0.0, 0.6, 0.75, 0.95, 0.9999]
print(json.dumps([[h, k, rho, log_cdf(h, k, rho)] for (h, k), rho in itertools.product(LIMITS, CORRELATIONS)]))

"""Prints src/simd/coefficients.rs: the polynomials behind the vector exp, log and Ein.

Needs mpmath. Each polynomial is a weighted least-squares fit at Chebyshev nodes in 60-digit
arithmetic, which is close to the minimax fit.
"""
from collections.abc import Callable

import mpmath as mp

mp.mp.dps = 60
Function = Callable[[mp.mpf], mp.mpf]


def fit(name: str, doc: str, f: Function, weight: Function, low: float, high: float, terms: int) -> None:
    count = 200
    nodes = [(low + high + (high - low) * mp.cos(mp.pi * (i + 0.5) / count)) / 2 for i in range(count)]
    design = mp.matrix([[weight(x) * x**k for k in range(terms)] for x in nodes])
    exact = mp.qr_solve(design, mp.matrix([weight(x) * f(x) for x in nodes]))[0]
    rounded = [float(c) for c in exact]
    error = max(abs(weight(x) * (mp.polyval(rounded[::-1], x) - f(x))) for x in nodes)
    print(f"\n/// {doc} Error in the result: {float(error):.0e}.")
    print(f"pub(super) const {name}: [f64; {terms}] = [", *(f"    {c!r}," for c in rounded), "];", sep="\n")


def ein(t: mp.mpf) -> mp.mpf:
    return mp.euler + mp.log(t) + mp.e1(t)


print("//! Polynomial coefficients, lowest power first, printed by `tools/fit_polynomials.py`.")
fit("EXP", "(exp r − 1 − r)/r² for |r| ≤ ln 2 / 2.", lambda r: (mp.expm1(r) - r) / r**2, lambda r: abs(r), -0.3466, 0.3466, 10)
fit("LOG", "(2 atanh f − 2f)/f³ in f², for |f| ≤ 3 − 2√2.",
    lambda s: (2 * mp.atanh(mp.sqrt(s)) / mp.sqrt(s) - 2) / s, lambda s: s / 2, 0.0, 0.02944, 7)
fit("EIN_NEAR", "Ein(t)/t in t − 2, for 0 ≤ t ≤ 4.", lambda x: ein(x + 2) / (x + 2), lambda x: mp.mpf(1), -2.0, 2.0, 16)
fit("EIN_FAR", "exp(t)·E1(t) in 1/t − 1/8, for t ≥ 4.",
    lambda x: mp.exp(1 / (x + 0.125)) * mp.e1(1 / (x + 0.125)), lambda x: mp.exp(-1 / (x + 0.125)) / 2, -0.1, 0.125, 11)
fit("EIN_SMALL", "Ein(t)/t for 0 ≤ t ≤ 1/4.", lambda t: ein(t) / t, lambda t: mp.mpf(1), 0.0, 0.25, 8)
fit("SLOPE_SMALL", "(1 − exp(−t))/t for 0 ≤ t ≤ 1/4.", lambda t: -mp.expm1(-t) / t, lambda t: mp.mpf(1), 0.0, 0.25, 9)


def scaled_tail(t: mp.mpf) -> mp.mpf:
    x = 5 * (1 + t) / (1 - t)
    return mp.ncdf(-x) * mp.exp(x * x / 2) * (x + 5)


def quantile_ratio(s: mp.mpf) -> mp.mpf:
    root = mp.exp(1.9 + 1.75 * s)
    return -mp.findroot(lambda x: mp.log(mp.ncdf(x)) + root * root / 2, 1 / root - root) / root


fit("NORMAL_TAIL", "(x + 5)·exp(x²/2)·Φ(−x) in (x − 5)/(x + 5), for 0 ≤ x ≤ 40.",
    scaled_tail, lambda t: 1 / scaled_tail(t), -1.0, 0.78, 22)
fit("NORMAL_QUANTILE", "−Φ⁻¹(p)/r in (ln r − 1.9)/1.75, where r² = −2 ln p, for p ≤ 1/2.",
    quantile_ratio, lambda s: mp.mpf(1), -1.0, 1.0, 26)

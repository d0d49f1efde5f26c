"""Prints arviz.json: ArviZ's diagnostics of the chains that diagnostics.rs builds in the same way."""

import json

import arviz
import numpy


def chains(count: int, length: int, persistence: float, spread: float, step: float) -> numpy.ndarray:
    state, draws = 1, numpy.zeros((count, length))
    for chain in range(count):
        x = 0.0
        for i in range(length):
            state = state * 48271 % 2147483647
            x = persistence * x + (state / 2147483647 - 0.5)
            draw = x * (1 + spread * chain) + spread * chain
            draws[chain, i] = numpy.floor(draw / step) if step else draw
    return draws


CASES = [(4, 500, 0.0, 0.0, 0.0), (4, 1001, 0.95, 0.0, 0.0), (3, 200, 0.5, 0.4, 0.0), (2, 400, -0.6, 0.0, 0.0), (4, 300, 0.8, 0.0, 0.5)]
rows = []
for case in CASES:
    draws = chains(*case)
    figures = [arviz.rhat(draws), arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail"), arviz.mcse(draws)]
    rows.append([*case, *map(float, numpy.ravel(figures)), *arviz.hdi(draws.ravel(), 0.95)])
print(json.dumps({"arviz": arviz.__version__, "rows": rows}))

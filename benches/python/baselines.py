"""Times the jobs of `benches/likelihood.rs` in JAX, NumPy and Numba, once each has given the library's answer."""

from timing import ANSWERS, report  # isort: skip

import itertools

import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jax_mixture
import models
import numba_career
import numpy_nfxp


def mixture_gradient(name: str, model: models.Model) -> None:
    job = ANSWERS[name]
    counts = dict(zip(map(tuple, job["states"]), job["counts"], strict=True))
    evaluate = jax_mixture.likelihood(model, np.array([counts[state] for state in model.states]))
    centre = np.array(job["theta"] + job["mixture"])
    total, gradient, values = evaluate(jnp.array(centre), jnp.zeros(len(model.states)))
    assert_allclose(total, job["log_likelihood"], rtol=1e-7)
    assert_allclose(gradient, job["gradient"], rtol=1e-5, atol=1e-5)

    moves = np.random.default_rng(0).normal(0, 0.05, (64, len(centre)))
    moves[:, : len(job["theta"])] = 0
    points = itertools.cycle([jnp.array(centre + move) for move in moves])

    def next_point() -> None:
        nonlocal values
        values = evaluate(next(points), values)[2].block_until_ready()

    report(f"mixture_gradient/{name}, JAX", next_point)


def nfxp() -> None:
    job, model, start = ANSWERS["bus_group4"], models.bus(), np.array([10.0, 2.0])
    counts = np.array(job["counts"])
    want = [list(job["fit"][part].values()) for part in ("estimates", "std_errors")]
    assert_allclose(numpy_nfxp.fit(model, counts, start), want, rtol=1e-5)
    report("nfxp/bus_group4, NumPy", lambda: numpy_nfxp.fit(model, counts, start))


def career() -> None:
    job = ANSWERS["career_one"]
    theta = np.array(job["theta"])
    shocks = numba_career.draws(theta, 512)
    value, states = numba_career.solve(theta, shocks)
    assert states == job["states"], states
    # The draws differ.
    assert_allclose(value, job["value"], rtol=2e-3)
    report("solve/career_one, Numba", lambda: numba_career.solve(theta, shocks))


if __name__ == "__main__":
    mixture_gradient("bus_m3", models.stylised_bus())
    mixture_gradient("illness_m2", models.illness())
    nfxp()
    career()

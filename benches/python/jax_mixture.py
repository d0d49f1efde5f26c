"""The Gumbel-mixture likelihood and its gradient in JAX: Newton steps from a warm start, then one adjoint solve."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

from models import Model

jax.config.update("jax_enable_x64", True)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@jax.custom_jvp
def ein_of_exp(z: Array) -> Array:
    """The integral of (1 - exp(-s))/s from 0 to exp(z). Past 30 it is Euler's constant plus z, to 14 digits."""
    t = jnp.exp(jnp.minimum(z, 4.0))
    near = -jnp.expm1(-t[..., None] * (_NODES + 1) / 2) @ (_WEIGHTS / (_NODES + 1))
    return jnp.where(t < 30, near, np.euler_gamma + z)


@ein_of_exp.defjvp
def _slope(point: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    return ein_of_exp(point[0]), -jnp.expm1(-jnp.exp(jnp.minimum(point[0], 50.0))) * change[0]


def likelihood(model: Model, counts: np.ndarray) -> Callable[[Array, Array], tuple[Array, Array, Array]]:
    """From the point and the last values, gives the log likelihood, its gradient and the new values.

    The point is theta, and then each component's log weight, log scale and locations.
    """
    states, choices, parameters = model.features.shape
    has_rivals = model.available[:, 1:].any(axis=1)[:, None]

    def step(point: Array, values: Array) -> tuple[Array, Array]:
        """The Emax and the choice probabilities."""
        parts = point[parameters:].reshape(-1, choices + 1)
        weights, scales, locations = jax.nn.softmax(parts[:, 0]), jnp.exp(parts[:, 1]), parts[:, 2:]
        v = model.features @ point[:parameters] + model.discount * (model.transitions @ values)
        index = ((v[:, 1:] - v[:, :1])[:, None, :] + locations) / scales[:, None]
        z = jnp.where(has_rivals, logsumexp(index, axis=2) - np.euler_gamma, -700.0)
        t = jnp.exp(jnp.minimum(z, 50.0))
        others = jnp.einsum("k,sk,skj->sj", weights, -jnp.expm1(-t), jax.nn.softmax(index, axis=2))
        return v[:, 0] + ein_of_exp(z) @ (weights * scales), jnp.column_stack([jnp.exp(-t) @ weights, others])

    def jacobian(probabilities: Array) -> Array:
        return jnp.eye(states) - model.discount * (probabilities[:, :, None] * model.transitions).sum(axis=1)

    def outputs(point: Array, values: Array) -> tuple[tuple[Array, Array], Array]:
        emax, probabilities = step(point, values)
        return (jnp.sum(counts * jnp.log(jnp.where(counts > 0, probabilities, 1.0))), emax), probabilities

    @jax.jit
    def evaluate(point: Array, values: Array) -> tuple[Array, Array, Array]:
        def newton(at: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            old, emax, probabilities = at
            new = old + jnp.linalg.solve(jacobian(probabilities), emax - old)
            return new, *step(point, new)

        start = (values, *step(point, values))
        values = jax.lax.while_loop(lambda at: jnp.abs(at[1] - at[0]).max() > 1e-9, newton, start)[0]
        (total, _), pull_back, probabilities = jax.vjp(outputs, point, values, has_aux=True)
        adjoint = jnp.linalg.solve(jacobian(probabilities).T, pull_back((1.0, jnp.zeros(states)))[1])
        return total, pull_back((1.0, adjoint))[0], values

    return evaluate

"""The nested fixed point in NumPy: Newton's method inside, and Fisher scoring outside."""

import numpy as np

from models import Array, Model


def solve(model: Model, theta: Array, values: Array) -> tuple[Array, Array, Array]:
    """The values, the logit choice probabilities, and the Jacobian of the Bellman equation."""
    utility = model.features @ theta
    for _ in range(100):
        v = utility + model.discount * (model.transitions @ values)
        emax = np.logaddexp.reduce(v, axis=1)
        probabilities = np.exp(v - emax[:, None])
        jacobian = np.eye(len(values)) - model.discount * np.einsum("sj,sjt->st", probabilities, model.transitions)
        if np.abs(emax - values).max() < 1e-9:
            return values, probabilities, jacobian
        values = values + np.linalg.solve(jacobian, emax - values)
    raise ArithmeticError(f"the values did not converge at {theta}")


def fit(model: Model, counts: Array, theta: Array) -> tuple[Array, Array]:
    """The estimates, and their BHHH standard errors."""
    values = np.zeros(len(counts))
    for _ in range(100):
        values, probabilities, jacobian = solve(model, theta, values)
        value_slopes = np.linalg.solve(jacobian, np.einsum("sj,sjp->sp", probabilities, model.features))
        scores = model.features + model.discount * (model.transitions @ value_slopes) - value_slopes[:, None, :]
        gradient = np.einsum("sj,sjp->p", counts, scores)
        expected = counts.sum(axis=1, keepdims=True) * probabilities
        step = np.linalg.solve(np.einsum("sj,sjp,sjq->pq", expected, scores, scores), gradient)
        if step @ gradient < 1e-12:
            return theta, np.sqrt(np.diag(np.linalg.inv(np.einsum("sj,sjp,sjq->pq", counts, scores, scores))))
        theta, values = theta + step, values + value_slopes @ step
    raise ArithmeticError("the search did not converge")

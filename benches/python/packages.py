"""Times econirl and quantecon on the bus model, once each has come near the library's answer."""

from timing import ANSWERS, report  # isort: skip

import econirl
import numpy as np
import pandas as pd
from econirl.datasets.rust_bus import rust_bus_reward_spec
from numpy.testing import assert_allclose
from quantecon.markov import DiscreteDP
from scipy import sparse

import models


def fit_by_econirl() -> None:
    """It takes rows, so each of group 4's choices becomes one. The transitions are given."""
    job, model = ANSWERS["bus_group4"], models.bus()
    cells = np.repeat(np.arange(180), np.array(job["counts"], dtype=int).ravel())
    rows = pd.DataFrame({"bus": 0, "bin": cells // 2, "replaced": cells % 2})

    def fit() -> econirl.NFXP:
        estimator = econirl.NFXP(n_states=90, discount=model.discount, utility=rust_bus_reward_spec(90))
        return estimator.fit(rows, state="bin", action="replaced", id="bus", transitions=model.transitions.transpose(1, 0, 2))

    result = fit()
    print(f"econirl finds {result.params_}, and ddc {job['fit']['estimates']}")
    assert_allclose(result.log_likelihood_, job["fit"]["log_likelihood"], atol=0.01)
    report("nfxp/bus_group4, econirl", fit)


def solve_by_quantecon(bins: int) -> None:
    """It has no shocks, so its problem is the easier. The logit's add between 0 and ln 2 to each period's payoff."""
    discount = 0.9999
    state, choice = np.divmod(np.arange(2 * bins), 2)
    after = np.minimum(np.where(choice == 0, state, 0)[:, None] + np.arange(3), bins - 1)
    entries = (np.tile(models.GROUP4_INCREMENTS, 2 * bins), (np.repeat(np.arange(2 * bins), 3), after.ravel()))
    transitions = sparse.csr_matrix(entries, shape=(2 * bins, bins))
    problem = DiscreteDP(np.where(choice == 0, -0.002 * state, -10.0), transitions, discount, state, choice)
    gain = ANSWERS["new_bus"][str(bins)] - problem.policy_iteration().v[0]
    assert 0 < (1 - discount) * gain < np.log(2), gain
    report(f"solve/bus_{bins}, quantecon", problem.policy_iteration)


if __name__ == "__main__":
    solve_by_quantecon(90)
    solve_by_quantecon(10_000)
    fit_by_econirl()

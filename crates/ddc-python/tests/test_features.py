"""Fills in the manual's table of features against estimators.

A cell is "yes" if the estimator recovers a known parameter, and "no" if it refuses with a message that names the
feature. Anything else fails.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import ddc
import numpy as np
import pytest

UPKEEP = 0.6
SHORT = {"chains": 2, "warm_up": 100, "draws": 150}
pytestmark = pytest.mark.filterwarnings("ignore::ddc.ResultWarning")


class Wear:
    choices, discount, wears = ["keep", "replace"], 0.8, 0.6
    state = ddc.State(wear=range(5))
    price, upkeep = ddc.Parameter(2.0), ddc.Parameter(UPKEEP)

    def flow(self, s, choice):
        return -self.price if choice == "replace" else -self.upkeep * s.wear

    def transition(self, s, choice):
        wear = 0 if choice == "replace" else s.wear
        return [(s(wear=wear), 1 - self.wears), (s(wear=np.minimum(wear + 1, 4)), self.wears)]


class Plain(Wear, ddc.Model):
    def utility(self, s, choice):
        return self.flow(s, choice)


class Finite(Plain):
    horizon = 12


class Wearing(Plain):
    wears = ddc.Parameter(0.6, lower=0.01, upper=0.99)


class Seasons(Plain):
    state = ddc.State(wear=range(5), cost=ddc.Process.markov([[0.9, 0.1], [0.1, 0.9]]))

    def utility(self, s, choice):
        return self.flow(s, choice) - self.price * 0.5 * s.cost * (choice == "replace")


class Rich(Plain):
    income = ddc.Covariate(1.0)

    def utility(self, s, choice):
        return self.flow(s, choice) / self.income


class Biased(Plain):
    present_bias = ddc.PresentBias.naive(0.5)


class Persisting:
    condition = ddc.PersistentShock(0.6, 1.0)

    def exposure(self, s, choice, shock):
        return ddc.Exposure(choice == "keep", resets=choice == "replace")


class Persistent(Persisting, Plain):
    pass


class Hidden(Plain):
    state, hidden = ddc.State(wear=range(5), faulty=[0, 1]), ["faulty"]
    initial_states = {"faulty": [0, 1]}

    def utility(self, s, choice):
        return self.flow(s, choice) - s.faulty * (choice == "keep")

    def transition(self, s, choice):
        moves = super().transition(s, choice)
        return [(to, 0.9 * chance) for to, chance in moves] + [
            (to(faulty=1 - s.faulty), 0.1 * chance) for to, chance in moves
        ]


class Paid(Wear, ddc.NonSeparableModel):
    def payoff(self, s, choice):
        return (
            ddc.Payoff.normal(self.flow(s, choice), 1.0)
            if choice == "keep"
            else ddc.Payoff.wage(0, 0.5).plus(-self.price)
        )


@dataclass
class Feature:
    # What a refusal must mention.
    named: str
    kind: type = Plain
    design: dict = field(default_factory=dict)
    read: Callable = lambda model, frame: model.panel(frame)
    population: Callable = lambda model: model

    def study(self, kind):
        """The compiled model, its data and its fit."""
        model = self.population(kind()).compile()
        data = self.read(model, model.simulate(400, 12, **self.design))
        return model, data, model.fit(data)


FEATURES = {
    "None of those below": Feature("nothing"),
    "A finite horizon": Feature("horizon", Finite),
    "Estimated transitions": Feature("transition", Wearing),
    "An exogenous process": Feature("exogenous", Seasons),
    "Latent types": Feature("types", population=lambda model: ddc.LatentTypes(model, differing_in={"price": [1, 4]})),
    "Random coefficients": Feature(
        "random coefficients",
        population=lambda model: ddc.RandomCoefficients(model, normal={"price": 0.8}, quadrature=7),
    ),
    "People's own covariates": Feature("covariate", Rich, {"covariates": {"income": np.tile([0.5, 2.0], 200)}}),
    "A present bias": Feature("present bias", Biased),
    "A persistent shock": Feature("persistent", Persistent),
    "A hidden part of the state": Feature("hidden", Hidden),
    "Wages, or other shocks that are not added": Feature("[sS]eparable|additive", Paid),
    "Sampling weights": Feature(
        "weights", read=lambda model, frame: model.panel(frame.assign(w=1 + frame["id"] % 2), weights="w")
    ),
    "Clusters": Feature(
        "cluster", read=lambda model, frame: model.panel(frame.assign(c=frame["id"] // 4), clusters="c")
    ),
    "Gaps in the periods": Feature("gap", read=lambda model, frame: model.panel(frame[frame["period"] != 5])),
    "Counts in place of a panel": Feature("panel", read=lambda model, frame: model.counts(frame, count=None)),
}


def is_near(result):
    error = result.bse["upkeep"]
    # Without a standard error, a quarter of the value is about four of the others'.
    return abs(result.params["upkeep"] - UPKEEP) < (4 * error if error > 0 else UPKEEP / 4)


def renewal(model, data, _):
    stage = ddc.FirstStage.logit(
        lambda s: [s.wear == wear for wear in range(5)] + [getattr(s, "cost", 0), getattr(s, "faulty", 0)],
        period_basis=(lambda period: [1.0, period, period**2]) if "Finite" in repr(model) else None,
    )
    representation = ddc.Representation.finite_dependence()
    return is_near(
        ddc.Ccp(model, data, first_stage=stage, representation=representation, standard_errors="omitted").run()
    )


def sets(model, data, fit):
    ends = ddc.Profile(model, data, fit, parameters="upkeep", max_components=1).run().sets.loc["upkeep"]
    return ends["lower"] - 2 * fit.bse["upkeep"] < UPKEEP < ends["upper"] + 2 * fit.bse["upkeep"]


ESTIMATORS = {
    "`Nfxp`": lambda model, data, fit: is_near(fit),
    "`Ccp`": lambda model, data, _: is_near(ddc.Ccp(model, data).run()),
    "By finite dependence": renewal,
    "`Smm`": lambda model, data, _: is_near(ddc.Smm(model, data, copies=2).run()),
    "`Sampler`": lambda model, data, fit: is_near(ddc.Sampler(model, data, around=fit, **SHORT).run()),
    "With known shocks": lambda model, data, fit: is_near(
        ddc.Sampler(model, data, around=fit, shocks=ddc.Logit(), **SHORT).run()
    ),
    "`SerialSampler`": lambda model, data, fit: is_near(ddc.SerialSampler(model, data, around=fit, **SHORT).run()),
    "`Profile`": sets,
}


def cell(heading, feature, study):
    try:
        if heading == "`SerialSampler`" and feature.kind not in (Persistent, Hidden):
            study = feature.study(type(feature.kind.__name__, (Persisting, feature.kind), {}))
        return "yes" if ESTIMATORS[heading](*study) else "WRONG"
    except (ddc.SettingError, ddc.DataError, ddc.ModelError) as error:
        return "no" if re.search(feature.named, str(error)) else f"UNNAMED: {error}"


@pytest.mark.parametrize("name", FEATURES)
def test_each_estimator_takes_a_feature_or_refuses_it_by_name(name):
    feature = FEATURES[name]
    study = feature.study(feature.kind)
    cells = [cell(heading, feature, study) for heading in ESTIMATORS]
    manual = (Path(__file__).parents[3] / "docs" / "choosing.md").read_text().splitlines()
    assert f"| {' | '.join([name, *cells])} |" in manual, f"| {' | '.join([name, *cells])} |"
    assert f"| {' | '.join(['The model or its data have', *ESTIMATORS])} |" in manual


def test_a_refusal_of_two_features_says_what_would_work():
    with pytest.raises(ddc.ModelError, match="shock condition .* hidden part, so make the shock a field"):
        type("Both", (Persisting, Hidden), {})().compile()
    model = Wearing().compile()
    counts = model.counts(model.simulate(400, 12), count=None)
    with pytest.raises(ddc.SettingError, match='`transitions="from_choices"`'):
        model.fit(counts)

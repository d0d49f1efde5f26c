"""Each estimator is reached with its settings."""

import ddc
import numpy as np
import pandas as pd
import pytest
from models import TREE, TREE_TRUTH, Entry, Exporter, Machine, assert_recovers, dense_probabilities, machine_arrays
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

TRUTH = {"price": 4.0, "upkeep": 0.5}
QUADRATIC = ddc.FirstStage.logit(lambda s: [1, s.wear, s.wear**2])
pytestmark = pytest.mark.filterwarnings("ignore:.*first stage.*:ddc.ResultWarning")


@pytest.mark.parametrize(
    "settings",
    [
        {"search_method": "lbfgs", "start": {"price": 30}},
        {"starts": 3, "seed": 2, "bounds": {"price": (0, None)}},
        {"standard_errors": "sandwich", "tolerance": 1e-8},
        {"shocks": ddc.NestedLogit([["replace"], ["keep"]], [1, 1])},
        {"shocks": ddc.SymmetricMixture([1], [[0, 0]], [1])},
    ],
)
def test_settings_that_should_not_move_the_maximum_do_not(model, panel, fit, settings):
    assert_allclose(ddc.Nfxp(model, panel, **settings).run().params, fit.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"standard_errors": "robust"}, '`standard_errors` cannot be "robust"; it takes one of `hessian`'),
        ({"standard_errors": "bootstrap"}, r"ddc.Bootstrap\(200\)"),
        ({"starts": -1}, "`starts` cannot be -1"),
        ({"starts": "many"}, "`starts` cannot be 'many'"),
        ({"fix": {"cost": 1}}, 'no parameter named "cost"'),
        ({"fix": ["price"]}, "`fix` cannot be"),
        ({"shocks": "logit"}, "must be a ddc.Shocks"),
        ({"shocks": ddc.NestedLogit([["keep", "sell"]], [1])}, '`nests` cannot be "sell"'),
        ({"shocks": ddc.Normal([[1, 2], [2, 1]])}, "shocks are invalid"),
        ({"shocks": ddc.Logit(), "estimate_shocks": ddc.Logit()}, "not both"),
        ({"start_from": 3}, "must be a ddc.Fit"),
    ],
)
def test_a_bad_setting_is_named(model, panel, settings, message):
    with pytest.raises(ddc.SettingError, match=message):
        ddc.Nfxp(model, panel, **settings).run()


def test_a_search_that_is_cut_short_is_an_error_that_holds_its_point(model, panel, fit):
    with pytest.raises(ddc.ConvergenceError) as raised:
        model.fit(panel, start={"price": 30}, max_iterations=1)
    assert not raised.value.fit.converged
    assert_allclose(model.fit(panel, start_from=raised.value.fit).params, fit.params, rtol=1e-6)


def test_tests_profiles_and_the_bootstrap_agree_with_the_standard_errors(model, panel, fit):
    estimator, restricted = ddc.Nfxp(model, panel), model.fit(panel, fix={"price": 4.1})
    ratio = fit.likelihood_ratio_test(restricted).statistic
    assert ratio == pytest.approx(2 * (fit.llf - restricted.llf))
    assert estimator.profile("price", [4.1])["likelihood_ratio"].item() == pytest.approx(ratio, rel=1e-4)
    assert estimator.score_test(restricted).statistic == pytest.approx(ratio, rel=0.1)
    assert_allclose(estimator.profile_interval("price"), fit.conf_int().loc["price"], rtol=2e-3)
    assert "price" in estimator.diagnose()
    resampled = model.fit(panel, standard_errors=ddc.Bootstrap(200))
    # The spread of 200 samples is known to 5%.
    assert_allclose(resampled.bse, fit.bse, rtol=0.2)
    assert_allclose(resampled.bootstrap_draws().std(), resampled.bse)


def test_normal_shocks_give_the_probit_of_a_myopic_agent():
    myopic = Machine()
    myopic.discount = 0
    for shocks in (ddc.Normal(), ddc.IndependentNormal([0, 2**0.5]), ddc.Normal([[1, -0.25], [-0.25, 0.5]])):
        found = myopic.solve(shocks=shocks).choice_probabilities()["replace"]
        assert_allclose(found, stats.norm.cdf((0.5 * found.index - 4) / 2**0.5), rtol=1e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"steps": 1, "first_stage": QUADRATIC},
        {"steps": 2, "first_stage": ddc.FirstStage.kernel(lambda s: [s.wear], [0.3])},
        {"first_stage": QUADRATIC, "representation": ddc.Representation.finite_dependence()},
        {"first_stage": QUADRATIC, "representation": ddc.Representation.sequences(lambda s, choice: ["replace"])},
        {
            "first_stage": QUADRATIC,
            "representation": ddc.Representation.forward_simulation(2000, 30),
            "standard_errors": "omitted",
        },
    ],
)
@pytest.mark.filterwarnings("ignore::ddc.ResultWarning")
def test_the_ccp_family_is_near_the_full_solution(model, panel, fit, settings):
    found = ddc.Ccp(model, panel, **settings).run()
    assert found.method != fit.method
    assert (abs(found.params - fit.params) < 2 * fit.bse).all()


@pytest.mark.filterwarnings("ignore::ddc.ResultWarning")
def test_npl_and_one_step_from_the_fitted_probabilities_are_maximum_likelihood(model, panel, fit):
    assert_allclose(ddc.Ccp(model, panel).run().params, fit.params, rtol=1e-5)
    known = ddc.FirstStage.known(fit.solution())
    assert_allclose(ddc.Ccp(model, panel, first_stage=known, steps=1).run().params, fit.params, rtol=1e-5)


def test_moments_are_those_of_the_frame(model, frame):
    moments = [ddc.Moment.mean("replace"), ddc.Moment.sd("wear"), ddc.Moment.mean("wear").given("replace")]
    fit = ddc.Smm(model, frame, moments=moments, copies=3, weights="optimal").run()
    assert_recovers(fit, TRUTH)
    replaced = frame["choice"] == "replace"
    assert_allclose(
        fit.moments["observed"], [replaced.mean(), frame["wear"].std(), frame["wear"][replaced].mean()], rtol=1e-3
    )
    assert fit.j_test.degrees_of_freedom == 1


def test_latent_types_and_random_coefficients_are_recovered_person_by_person(model):
    types = ddc.LatentTypes(model, differing_in={"price": [2, 6]})
    frame = types.simulate(400, 60).assign(id=lambda rows: 900 - rows["id"])
    fit = types.fit(frame)
    assert_recovers(fit, {"price_0": 2, "price_1": 6, "share_0": 0.5})
    truth = frame.groupby("id")["type"].first()
    assert (fit.type_probabilities.idxmax(axis=1).sort_index() == truth).mean() > 0.95
    with pytest.raises(ddc.SettingError, match="the scenario of the model that was estimated"):
        fit.with_quantities(ddc.Scenario(model).value("value"))

    people = ddc.RandomCoefficients(model, log_normal={"price": 0.3})
    fit = people.fit(people.simulate(300, 30))
    assert_recovers(fit, {"price:log_mean": np.log(4), "price:log_sd": 0.3})
    assert fit.person_coefficients["mean"].shape == (300, 1)


def test_the_bayesian_logit_follows_its_prior_and_the_data(model, panel, fit):
    flat = ddc.Sampler(model, panel, around=fit, shocks=ddc.Logit()).run()
    assert (abs(flat.params - fit.params) < 0.2 * fit.bse).all()
    prior = ddc.Prior({"price": ddc.Distribution.gamma(8, 2), "upkeep": ddc.Distribution.normal(3, 0.5)})
    drawn = ddc.Sampler(model, panel, around=fit, shocks=ddc.Logit(), prior=prior).prior_draws().diagnostics()
    assert (abs(drawn["mean"] - [4, 3]) < 4 * drawn["mean_error"]).all()
    assert flat.with_model_checks().gain_over(flat.with_model_checks())["value"] == 0


@pytest.mark.filterwarnings("ignore::ddc.ResultWarning")
def test_identified_sets_hold_the_logit(model, panel, fit, posterior):
    share = ddc.Scenario(model).scale("price", 0.5).long_run_share("replacements", "replace")
    found = ddc.Profile(model, panel, fit, quantities=share, max_components=2, distances=[0.02]).run()
    ends = found.sets.loc["replacements"]
    assert ends["lower"] < ends["logit_lower"] < model.evaluate(share, values=fit.params).item() < ends["upper"]
    assert 0.02 in found.by_distance.loc["replacements"].index
    assert (
        posterior.with_profile_sets(found).to_json()["quantities"]["replacements"]["profile_set95"][0] == ends["lower"]
    )
    exact = ddc.ExactSet(model.solve())
    assert exact.contains(TRUTH)
    assert not exact.contains({"price": 4, "upkeep": 5})
    assert exact.polygon("price", "upkeep")["price"].max() == pytest.approx(exact.range("price")[1])
    low, high = ddc.ConfidenceSet(posterior).range("price")
    assert low < 4 < high


def test_persistent_shocks_by_the_filter_and_by_gibbs():
    model, shocks = Exporter().compile(), ddc.IndependentNormal([0, 1])
    panel = model.panel(model.simulate(80, 12, shocks=shocks))
    fit = model.fit(panel, shocks=shocks)
    assert_recovers(fit, {"entry": 2, "rho": 0.6})
    both = [
        ddc.SerialSampler(model, panel, around=fit, shocks=shocks, gibbs=gibbs, effective_draws=500).run()
        for gibbs in (None, ddc.Gibbs())
    ]
    first, second = (posterior.diagnostics() for posterior in both)
    assert (abs(first["mean"] - second["mean"]) < 4 * np.hypot(first["mean_error"], second["mean_error"])).all()
    assert both[0].shock_paths()["mean", "demand"].corr(both[1].shock_paths()["mean", "demand"]) > 0.99


def test_a_hidden_field_is_summed_out():
    class Shop(ddc.Model):
        choices, discount, hidden = [0, 1], 0.0, ["keen"]
        state = ddc.State(keen=[0, 1], bought=[0, 1])
        keenness, change = ddc.Parameter(3.0), ddc.Parameter(0.1, lower=0, upper=0.5)

        def utility(self, s, choice):
            return choice * (self.keenness * s.keen - 2)

        def transition(self, s, choice):
            return [(s(bought=choice), 1 - self.change), (s(bought=choice, keen=1 - s.keen), self.change)]

        def first_weight(self, s):
            return 1 + 2 * s.keen

    frame = Shop().simulate(300, 20)
    fit = Shop().fit(frame.drop(columns="keen"))
    keenness, change = fit.params
    buys, total = special.expit([-2, keenness - 2]), 0
    for _, choices in frame.groupby("id")["choice"]:
        weights = np.array([0.25, 0.75])
        for choice in choices:
            weights = weights * (buys if choice else 1 - buys) @ [[1 - change, change], [change, 1 - change]]
        total += np.log(weights.sum())
    assert fit.llf == pytest.approx(total)
    assert fit.hidden_means(lambda s: s.keen).corr(frame["keen"]) > 0.6


def one_period(first, second, **members):
    members |= {"choices": [0, 1], "state": ddc.State(), "discount": 0.9, "transition": lambda self, s, choice: []}
    members["payoff"] = lambda self, s, choice: (second if choice else first)(self)
    return (
        type("Once", (ddc.NonSeparableModel,), members)()
        .compile(common_points=1024)
        .solve()
        .choice_probabilities()[1]
        .item()
    )


def test_payoffs_have_the_probabilities_of_their_closed_forms():
    def mean_over_normal(function):
        return integrate.quad(lambda z: function(z) * stats.norm.pdf(z), -10, 10)[0]

    def home(self):
        return ddc.Payoff.normal(1.0, 0.5)

    correlated = one_period(home, lambda self: ddc.Payoff.normal(0.2, 1).times(2).plus(1), correlation=lambda *_: 0.3)
    assert correlated == pytest.approx(stats.norm.cdf(0.4 / np.sqrt(4.25 - 0.6)), rel=1e-4)
    averse = mean_over_normal(lambda z: stats.norm.cdf((2 * np.exp((0.4 * z - 1) / 2) - 1) / 0.5))
    for payoff in (
        lambda self: ddc.Payoff.wage(-1, 0.4).risk_aversion(0.5),
        lambda self: ddc.Payoff.wage_function(-1, 0.4, "normal", lambda wage: 2 * np.sqrt(wage)),
        lambda self: ddc.Payoff.function("normal", lambda z: 2 * np.exp((0.4 * z - 1) / 2)),
    ):
        assert one_period(home, payoff) == pytest.approx(averse, rel=1e-5)
    mixed = one_period(
        lambda self: ddc.Payoff.logit(0), lambda self: ddc.Payoff.logit(1 + self.taste), taste=ddc.CommonShock()
    )
    assert mixed == pytest.approx(mean_over_normal(lambda z: special.expit(1 + z)), rel=5e-4)


def test_a_tree_is_recovered_by_both_methods_with_its_returns_and_effects():
    frame = ddc.Cohort(TREE, 3000).simulate(TREE_TRUTH)
    people = TREE.people(frame)
    fit, cut = ddc.TreeMl(people).run(), ddc.Reform().shift("tuition", -0.5)
    assert_recovers(fit, TREE_TRUTH)
    assert_recovers(ddc.TreeSmm(people).run(), TREE_TRUTH)
    cohort = ddc.Cohort(people, 5)
    change = cohort.effects(cut, fit).states.loc["college", "change"]
    assert change > 0.05
    assert cohort.with_effects(fit, cut, {"enrolment": "college"}).quantities["estimate"].item() == change
    returns = cohort.returns(fit).loc["school", "college"]["ex_ante_net_median"]
    assert returns["untreated"] < 0 < returns["treated"]
    frame = frame.set_axis(frame.index + 100)
    frame.loc[107, "tuition"] = np.nan
    with pytest.raises(ddc.DataError, match="^row 107: .*tuition"):
        TREE.people(frame)


def test_a_trees_frame_keeps_its_labels_and_its_faults_name_its_columns():
    frame = ddc.Cohort(TREE, 6).simulate(TREE_TRUTH).rename(columns={"path": "route"})
    frame["id"], frame["weight"] = ["NA", "7", "7.0", " 7", "'7.0'", "-1"], np.arange(1.0, 7.0)
    assert len(TREE.people(frame, path="route", weights="weight", clusters="weight")) == 6
    frame.loc[2, "route"] = "moon"
    with pytest.raises(ddc.DataError, match="^row 2: the column route ") as caught:
        TREE.people(frame, path="route")
    assert caught.value.rows == (2,)


def test_a_games_impossible_move_is_told_in_the_models_words():
    game = Entry().compile()
    frame = game.solve().simulate(200, 3)
    frame.loc[2, "was_in_0"] = 1 - frame.loc[2, "was_in_0"]
    with pytest.warns(ddc.ResultWarning, match=r"market 0, period 1, \(positions=\[\(was_in="):
        game.fit(frame)


def test_a_tree_with_periods_reads_a_row_for_each():
    tree = ddc.Tree("work").horizon(3).earnings("work", []).earnings("trade", ["demand"])
    tree = tree.free_exit("work", "work", 0.9).costly_exit("work", "trade", 0.9, ["fee"])
    wide = ddc.Cohort(tree, 800).simulate({"earnings_trade.demand": 1, "cost_trade.fee": 1})
    long = wide.assign(path=wide["path"].str.split(">")).explode("path")
    long["period"] = long.groupby("id").cumcount()
    paid = wide.filter(like="earnings")
    long["earnings"] = [paid.loc[row].filter(regex=rf"{period}\D*$").sum() for row, period in long["period"].items()]
    by_period = ddc.TreeMl(tree.people(long, period="period")).run()
    assert_allclose(by_period.params, ddc.TreeMl(tree.people(wide)).run().params, rtol=1e-9)


def test_a_study_covers_the_truth_counts_failures_and_passes_on_other_exceptions(model):
    def replicate(seed):
        return model.fit(
            model.simulate(100, 30, seed=seed), max_iterations=1 if seed % 10 == 0 else None, start={"price": 9}
        )

    with pytest.warns(ddc.ResultWarning, match="replications failed"):
        study = ddc.MonteCarlo(300, truth=TRUTH).run(replicate)
    assert study.params["price"].isna().sum() == len(study.failures) > 0
    assert (abs(study.summary()["coverage"] - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 270)).all()
    assert_allclose(study.summary()["mean"], study.params.mean())
    with pytest.raises(ZeroDivisionError):
        ddc.MonteCarlo(300).run(lambda seed: 1 / 0)


def test_simulated_choices_have_the_models_probabilities(model):
    frame = model.simulate(20_000, 1, start=pd.DataFrame({"wear": [1, 4] * 10_000}), by_shocks=True)
    expected = dense_probabilities(*machine_arrays(), 0.95)[[1, 4], 1]
    found = (frame["choice"] == "replace").groupby(frame["wear"]).mean()
    assert (abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / 10_000)).all()


def test_estimators_made_in_a_loop_keep_their_own_settings(model, panel):
    fix, estimators = {}, []
    for price in (3.0, 5.0):
        fix["price"] = price
        estimators.append(ddc.Nfxp(model, panel, fix=fix))
    assert [estimator.run().parameters.loc["price", "value"] for estimator in estimators] == [3, 5]
    with pytest.raises(ddc.SettingError, match="is `clusters` meant"):
        model.fit(panel, cluster="id")
    assert "start_from" in ddc.Ccp.__doc__


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": {"price": ddc.Distribution.normal(1, 0.01)}}, "`prior` must be a ddc.Prior"),
        ({"prior": ddc.Prior(locations=(0, 1))}, "`locations` must be a ddc.Distribution"),
        ({"shocks": ddc.Logit(), "anchor": "price"}, "`anchor` belongs to the mixture"),
        ({"shocks": ddc.Logit(), "prior": ddc.Prior(components=3)}, "`components` belongs to the mixture"),
    ],
)
def test_a_setting_that_the_sampler_would_not_use_is_refused(model, panel, settings, message):
    with pytest.raises(ddc.SettingError, match=message):
        ddc.Sampler(model, panel, **settings)


def test_a_malformed_prior_is_refused():
    with pytest.raises(ddc.SettingError, match="one of its methods"):
        ddc.Distribution("gamma", [1])
    with pytest.raises(ddc.SettingError, match="Distribution for each parameter"):
        ddc.Prior({"price": (0, 1)})


def test_a_simulation_says_which_values_a_covariate_has():
    class Priced(Machine):
        rent = ddc.Covariate(1.0)

        def utility(self, s, choice):
            return super().utility(s, choice) - self.rent * (choice == "replace")

    model = Priced().compile()
    frame = model.simulate(40, 30, covariates={"rent": [0.5, 2.0] * 20})
    assert set(model.fit(frame).simulate(values={"rent": 3.0})["rent"]) == {3.0}
    with pytest.warns(ddc.ResultWarning, match="before the scenario's change"):
        model.simulate(40, 5, scenario=ddc.Scenario(model).over_sample(frame).scale("rent", 2))


def test_a_cohort_refuses_the_fit_of_a_tree_with_other_fixed_values(tmp_path):
    def tree(discount):
        school = ddc.Tree("school").free_exit("school", "work", discount).earnings("work", [])
        return school.costly_exit("school", "college", discount, ["tuition"]).earnings("college", ["demand"])

    frame = ddc.Cohort(tree(0.95), 2000).simulate({"cost_college.tuition": 1.0, "earnings_college.demand": 1.0})
    fit = ddc.TreeMl(tree(0.95).people(frame)).run()
    assert ddc.Cohort(tree(0.95), 500).effects(ddc.Reform().shift("tuition", -1), fit).movers > 0
    with pytest.raises(ddc.SettingError, match="at another value"):
        ddc.Cohort(tree(0.5), 500).effects(ddc.Reform().shift("tuition", -1), fit)
    fit.save(tmp_path / "fit.json")
    assert ddc.Fit.load(tmp_path / "fit.json", tree(0.95)).llf == fit.llf
    with pytest.raises(ddc.DataError, match="other parameters"):
        ddc.Fit.load(tmp_path / "fit.json", TREE)


@pytest.mark.filterwarnings("ignore::ddc.ResultWarning")
def test_methods_that_take_people_to_be_independent_warn_of_clusters(model, simulated, fit):
    def kinds(size):
        panel = model.panel(simulated.assign(market=simulated["id"] // size), clusters="market")
        posterior = ddc.Sampler(model, panel, around=fit, shocks=ddc.Logit(), chains=2, warm_up=50, draws=50).run()
        sets = ddc.Profile(model, panel, fit, parameters="price", max_components=1).run()
        return ["clustered" in {warning.kind for warning in result.warnings} for result in (posterior, sets)]

    assert kinds(4) == [True, True]
    assert kinds(1) == [False, False]

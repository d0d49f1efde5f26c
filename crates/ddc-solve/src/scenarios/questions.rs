//! The quantities of a scenario.

use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;

use super::CurveName;
use super::either::EitherSolution;
use super::outcome::Counted;
use super::quantity::{Derivative, Mean, Measure, Money};
use super::world::{States, World};
use super::{Outcome, Quantity, Scenario};
use crate::outcomes::Total;
use crate::{Error, SerialSolution, Solution};

/// Calls a method that both kinds of solution have.
macro_rules! either {
    ($solved:expr, $($call:tt)*) => {
        match $solved {
            EitherSolution::Independent(solution) => solution.$($call)*,
            EitherSolution::Serial(solution) => solution.$($call)*,
        }
    };
}

/// The derivative of a long-run mean whose amounts hold no parameter.
fn long_run_slopes(counted: Arc<dyn Counted>, states: Arc<dyn States>) -> Box<Derivative> {
    Box::new(move |solution| {
        let amounts = counted.amounts(&*states, Vec::new())?;
        if counted.choice(&*states).is_some() {
            return Total::in_long_run(solution, amounts)?.slopes();
        }
        // The mean asks for no amount where the long run never goes.
        let shares = solution.long_run_distribution()?;
        Total::in_long_run(
            solution,
            |state, choice| if shares[state] > 0.0 { amounts(state, choice) } else { 0.0 },
        )?
        .slopes()
    })
}

impl<S, C> Scenario<S, C>
where
    S: Eq + Hash + Debug + Send + Sync + 'static,
    C: Copy + Eq + Debug + Send + Sync + 'static,
{
    fn mean(&self, name: &str, measure: Measure, derivative: Option<Box<Derivative>>) -> Quantity {
        Quantity::new(name, Mean { world: self.world.clone(), measure, derivative })
    }

    fn of_solutions(
        other: Option<&World>,
        state: Option<usize>,
        function: impl Fn(EitherSolution<'_>, EitherSolution<'_>) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Measure {
        Measure::Function { function: Box::new(function), other: other.cloned(), state }
    }

    /// Any function of this scenario's solution. Where people have different solutions, it is the mean over them. The solution is
    /// that of the model as it was compiled, with any tied or random parameters at their values.
    pub fn quantity(
        &self,
        name: &str,
        function: impl Fn(&Solution) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity {
        self.mean(
            name,
            Self::of_solutions(None, None, move |solved, _| function(solved.independent()?)),
            None,
        )
    }

    /// The same for a model with persistent shocks.
    pub fn serial_quantity(
        &self,
        name: &str,
        function: impl Fn(&SerialSolution) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity {
        self.mean(name, Self::of_solutions(None, None, move |solved, _| function(solved.serial()?)), None)
    }

    /// Any function of this scenario's solution and of another's, in that order.
    pub fn comparison<T, D>(
        &self,
        name: &str,
        other: &Scenario<T, D>,
        function: impl Fn(&Solution, &Solution) -> Result<f64, Error> + Send + Sync + 'static,
    ) -> Quantity
    where
        T: Eq + Hash + Debug + Send + Sync + 'static,
        D: Copy + Eq + Debug + Send + Sync + 'static,
    {
        let measure = Self::of_solutions(Some(&other.world), None, move |first, second| {
            function(first.independent()?, second.independent()?)
        });
        self.mean(name, measure, None)
    }

    /// An outcome's mean in one period [in the long run](Solution::long_run_distribution_from), after any switches.
    pub fn long_run(&self, name: &str, outcome: &Outcome<S, C>) -> Quantity {
        let counted = &outcome.counted;
        let slopes = counted
            .parameters()
            .is_empty()
            .then(|| long_run_slopes(counted.clone(), self.world.first.states.clone()));
        let mean = self.mean(name, Measure::LongRun(counted.clone()), slopes);
        if outcome.is_share { mean.within(0.0, 1.0) } else { mean }
    }

    /// The share of periods in which a choice is made [in the long run](Self::long_run).
    ///
    /// # Errors
    /// If the model has no such choice.
    pub fn long_run_share(&self, name: &str, choice: C) -> Result<Quantity, Error> {
        self.model.choice_index(choice)?;
        Ok(self.long_run(name, &Outcome::choice(choice)))
    }

    /// The mean of `amount` in one period [in the long run](Self::long_run), such as the units bought.
    pub fn long_run_mean(
        &self,
        name: &str,
        amount: impl Fn(&S, C) -> f64 + Send + Sync + 'static,
    ) -> Quantity {
        self.long_run(name, &Outcome::amount(amount))
    }

    /// An outcome's mean in a period, counted from 0, over all who started. Those whose problem has ended add nothing.
    pub fn in_period(&self, name: &str, outcome: &Outcome<S, C>, period: usize) -> Quantity {
        let mean = self.mean(name, Measure::InPeriod(outcome.counted.clone(), period), None);
        if outcome.is_share { mean.within(0.0, 1.0) } else { mean }
    }

    /// Its mean [in each](Self::in_period) of the first periods, named `name[period=0]` and so on. A report plots them. [`then`](Self::then) has an example.
    ///
    /// # Errors
    /// For more than 10,000 periods.
    pub fn path(&self, name: &str, outcome: &Outcome<S, C>, periods: usize) -> Result<Vec<Quantity>, Error> {
        ddc_core::Error::check_setting("periods", periods as f64, periods <= 10_000, "at most 10000")?;
        let name = |period: usize| CurveName { curve: name, axis: "period", at: period as f64 }.to_string();
        Ok((0..periods).map(|period| self.in_period(&name(period), outcome, period)).collect())
    }

    /// An outcome's sum over all periods, in which period t has the weight `discount`ᵗ: the cost of a subsidy for each person, say. A discount of 1
    /// gives a lifetime total, and needs a problem, or an outcome, that is sure to end.
    ///
    /// ```
    /// use ddc_core::{Logit, Model};
    /// use ddc_solve::{Evaluator, Outcome, Scenario};
    ///
    /// let bus = ddc_models::Bus::group4().compile()?;
    /// let months = Scenario::new(&bus).discounted_total("months", &Outcome::amount(|_, _| 1.0), 0.99);
    /// assert!((Evaluator::new(&bus, &[months])?.evaluate(&[10.0, 2.0], &Logit)?[0] - 100.0).abs() < 1e-9);
    /// # Ok::<(), ddc_solve::Error>(())
    /// ```
    pub fn discounted_total(&self, name: &str, outcome: &Outcome<S, C>, discount: f64) -> Quantity {
        self.mean(name, Measure::Total { counted: outcome.counted.clone(), discount }, None)
    }

    /// The [expected sum](Solution::expected_total) of `amount` from `start` until `stop` holds. The scenario must have no switches.
    ///
    /// # Errors
    /// If the model has no such state.
    pub fn expected_total(
        &self,
        name: &str,
        start: &S,
        stop: impl Fn(&S) -> bool + Send + Sync + 'static,
        amount: impl Fn(&S, C) -> f64 + Send + Sync + 'static,
    ) -> Result<Quantity, Error> {
        let (at_home, start) = (self.home.state_index(start)?, self.model.state_index(start)?);
        let (of_stop, of_amount) = (self.model.clone(), self.model.clone());
        let stop = Arc::new(move |state: usize| stop(&of_stop.states()[state]));
        let amount = Arc::new(move |state: usize, choice: usize| {
            amount(&of_amount.states()[state], of_amount.choices()[choice])
        });
        let (same_stop, same_amount) = (stop.clone(), amount.clone());
        let total = Self::of_solutions(None, Some(at_home), move |solved, _| {
            either!(solved, expected_total(start, &*stop, &*amount))
        });
        let slopes =
            move |solution: &Solution| Total::until(solution, start, &*same_stop, &*same_amount)?.slopes();
        Ok(self.mean(name, total, Some(Box::new(slopes))))
    }

    /// The value of a state in this scenario less its value in `baseline`, in units of utility. Neither may have switches; [`value`](Self::value) takes those.
    ///
    /// # Errors
    /// If either model has no such state.
    pub fn value_change(&self, name: &str, baseline: &Self, state: &S) -> Result<Quantity, Error> {
        let (here, there) = (self.model.state_index(state)?, baseline.model.state_index(state)?);
        let change = Self::of_solutions(
            Some(&baseline.world),
            Some(self.home.state_index(state)?),
            move |changed, baseline| Ok(either!(changed, values())[here] - either!(baseline, values())[there]),
        );
        Ok(self.mean(name, change, None))
    }

    /// The mean over its people of their discounted utility from period 0 on, shocks included. After a surprise it counts what they
    /// get, and not what they had expected. With a present bias it is the long-run self's.
    pub fn value(&self, name: &str) -> Quantity {
        self.mean(name, Measure::Value(None), None)
    }

    /// What its people gain over `baseline`, in money: the mean of each one's change in [`value`](Self::value) over the size of their `price_coefficient`
    /// in the baseline. That is the compensating variation if utility is linear in money. Both sides are taken over this scenario's people.
    ///
    /// The coefficient must be the whole utility of a unit of money. If that is a formula, such as `alpha / income`, declare a parameter for it and
    /// [tie](ddc_core::Compiled::tie_by) that to the formula. The quantity fails if the coefficient is zero, or has both signs among the people.
    ///
    /// ```
    /// use ddc_core::{Compiled, Error};
    /// use ddc_solve::{Outcome, Quantity, Scenario};
    ///
    /// // Utility has the term `alpha * (subsidy - price)` for buying.
    /// fn net_benefit(model: &Compiled<u32, bool>) -> Quantity {
    ///     let today = Scenario::new(model).in_steady_state();
    ///     let policy = today.clone().set("subsidy", 100.0);
    ///     let paid = Outcome::formula(&["subsidy"], |_, buys, values| values[0] * f64::from(buys));
    ///     policy.welfare("net benefit", &today, "alpha").minus(&policy.discounted_total("cost", &paid, 0.95))
    /// }
    /// ```
    pub fn welfare(&self, name: &str, baseline: &Self, price_coefficient: &str) -> Quantity {
        let in_money = || {
            Measure::Value(Some(Money {
                coefficient: price_coefficient.into(),
                regime: baseline.world.first.clone(),
            }))
        };
        self.mean(name, in_money(), None).minus(&baseline.clone().over_people_of(self).mean(
            name,
            in_money(),
            None,
        ))
    }
}

//! What a choice pays, as a user writes it.

use super::Marginal;
use super::curve::deposit;
use crate::Real;

/// A choice's payoff in one period, which rises with a shock of its own. Unless a [`Marginal`] is given, that is a standard normal z.
/// [`NonSeparableModel`](crate::NonSeparableModel) has an example.
#[derive(Clone, Copy, Debug)]
pub struct Payoff {
    pub(super) is_wage: bool,
    pub(super) base: Real,
    pub(super) weight: Real,
    pub(super) mean: Real,
    pub(super) sd: Real,
    /// One less the risk aversion.
    pub(super) power: Real,
    pub(super) error: Real,
    pub(super) form: Form,
    /// That of a wage's shock.
    pub(super) marginal: Marginal,
}

/// How a payoff rises with its shock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    /// In a straight line, or as a power of a log-normal wage.
    Exponential,
    Gumbel,
    /// By the user's function, whose values have this ticket.
    Function(u64),
}

impl Payoff {
    /// `mean` + `sd`·z.
    pub fn normal(mean: impl Into<Real>, sd: impl Into<Real>) -> Self {
        let (mean, sd) = (mean.into(), sd.into());
        Self {
            is_wage: false,
            base: Real::ZERO,
            weight: Real::ONE,
            mean,
            sd,
            power: Real::ONE,
            error: Real::ZERO,
            form: Form::Exponential,
            marginal: Marginal::Normal,
        }
    }

    /// The wage w, where ln w = `log_mean` + `sd`·z. A [panel](crate::Panel::with_wages) may record it.
    pub fn wage(log_mean: impl Into<Real>, sd: impl Into<Real>) -> Self {
        Self { is_wage: true, ..Self::normal(log_mean, sd) }
    }

    /// `utility` plus a Gumbel shock of mean zero. If all payoffs are such, and uncorrelated, choices follow the logit given the
    /// [common shocks](crate::NonSeparableModel::common_shocks). That is the mixed logit of Kristensen, Nesheim and de Paula, equation (5).
    pub fn logit(utility: impl Into<Real>) -> Self {
        Self { base: utility.into(), form: Form::Gumbel, ..Self::normal(0.0, 1.0) }
    }

    /// Any function that rises with a shock of any distribution (their lemma 1). It may use the parameters.
    ///
    /// The function is asked at some [knots](crate::Compiler::payoff_knots), from the shock's quantile 10⁻¹⁵ to 1 − 10⁻¹⁵, and is interpolated between them. A solution's
    /// error of integration includes an estimate of what that costs. One that is not finite there, or falls, is an error that names the state and the choice.
    ///
    /// ```
    /// use ddc_core::{Marginal, Payoff, Real};
    ///
    /// // A harvest is Weibull, and the farmer has a constant absolute risk aversion.
    /// fn harvest(size: Real, shape: Real, aversion: Real) -> Payoff {
    ///     Payoff::function(Marginal::Exponential, |shock| {
    ///         let crop = size * (shock.ln() / shape).exp();
    ///         -(-aversion * crop).exp_m1() / aversion
    ///     })
    /// }
    /// ```
    pub fn function(marginal: Marginal, payoff: impl Fn(f64) -> Real) -> Self {
        // The values count from the median's, so payoffs that differ by a constant have one curve.
        let base = payoff(marginal.of_normal(0.0));
        let form = Form::Function(deposit(|z| payoff(marginal.of_normal(z)) - base));
        Self { base, form, ..Self::normal(0.0, 1.0) }
    }

    /// A wage w, where ln w = `location` + `scale`·ε, that is worth any rising function of it: the utility of what a tax leaves, say. The shock ε is normal,
    /// Gumbel or logistic. Otherwise it is as a [`wage`](Self::wage), and its function is treated as in [`function`](Self::function).
    pub fn wage_function(
        location: impl Into<Real>,
        scale: impl Into<Real>,
        marginal: Marginal,
        utility: impl Fn(Real) -> Real,
    ) -> Self {
        let (mean, sd) = (location.into(), scale.into());
        let payoff = Self::function(marginal, |shock| utility((mean + sd * shock).exp()));
        Self { is_wage: true, mean, sd, marginal, ..payoff }
    }

    /// Values a wage at w^(1 − c)/(1 − c), or at ln w if c is the constant 1.
    #[must_use]
    pub fn risk_aversion(self, c: impl Into<Real>) -> Self {
        Self { power: 1.0 - c.into(), ..self }
    }

    /// Lets a recorded log wage have an independent normal error with this standard deviation.
    /// If that is estimated, bound it above 0, where the likelihood is flat in it.
    #[must_use]
    pub fn measurement_error(self, sd: impl Into<Real>) -> Self {
        Self { error: sd.into(), ..self }
    }

    /// Multiplies the payoff so far by a positive weight.
    #[must_use]
    pub fn times(self, weight: impl Into<Real>) -> Self {
        let weight = weight.into();
        Self { base: self.base * weight, weight: self.weight * weight, ..self }
    }

    /// Adds a utility that is not random.
    #[must_use]
    pub fn plus(self, utility: impl Into<Real>) -> Self {
        Self { base: self.base + utility.into(), ..self }
    }

    /// Why it cannot serve, if so.
    pub(super) fn fault(&self) -> Option<&'static str> {
        let has_aversion = self.power.constant() != Some(1.0);
        if !self.is_wage && (has_aversion || self.error.constant() != Some(0.0)) {
            Some("only a wage has a risk aversion or a measurement error")
        } else if has_aversion && self.form != Form::Exponential {
            Some("a wage with a function of its own takes no `risk_aversion`; write that into the function")
        } else {
            (!self.marginal.is_unbounded())
                .then_some("the shock of a log wage must be normal, Gumbel or logistic")
        }
    }

    /// The fields of a [`RandomPayoff`](super::RandomPayoff).
    pub(super) fn fields(&self) -> [Real; 6] {
        let Self { base, weight, mean, sd, power, error, .. } = *self;
        if self.form != Form::Exponential {
            return [base, weight, Real::ZERO, mean, sd, error];
        }
        let (level, slope, skew) = if self.is_wage && power.constant() != Some(0.0) {
            let slope = (power * mean).exp();
            (slope / power, slope, power * sd)
        } else {
            (mean, Real::ONE, Real::ZERO)
        };
        [base + weight * level, weight * slope * sd, skew, mean, sd, error]
    }
}

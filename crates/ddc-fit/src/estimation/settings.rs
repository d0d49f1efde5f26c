//! The settings that all estimators share.

/// Gives an estimator with this lifetime the shared settings. It needs a field `estimation`, a
/// function `method` that makes its [`Method`](super::Method), and `run`.
#[doc(hidden)]
#[macro_export]
macro_rules! estimator_settings {
    ($a:lifetime) => {
        $crate::search_settings!(estimation.controls);
        $crate::inference_settings!($a, estimation.controls);

        /// The distribution of the shocks.
        #[must_use]
        pub fn shocks(mut self, shocks: &$a dyn ddc_core::Shocks) -> Self {
            self.estimation.shocks = Some(shocks);
            self
        }

        /// Estimates the [parameters of the shocks](ddc_core::Shocks::named_parameters) too, starting from these shocks.
        #[must_use]
        pub fn estimate_shocks(mut self, shocks: &$a dyn ddc_core::Shocks) -> Self {
            (self.estimation.shocks, self.estimation.estimate_shocks) = (Some(shocks), true);
            self
        }

        /// How free parameters of the transitions are estimated.
        #[must_use]
        pub fn transitions(mut self, transitions: $crate::Transitions) -> Self {
            self.estimation.transitions = Some(transitions);
            self
        }

        /// The observed transitions, if the choices are given as counts.
        #[must_use]
        pub fn transition_counts(mut self, counts: &$a ddc_core::TransitionCounts) -> Self {
            self.estimation.transition_counts = Some(counts);
            self
        }

        /// How the likelihood of latent types is maximised.
        #[must_use]
        pub fn maximiser(mut self, maximiser: $crate::Maximiser) -> Self {
            self.estimation.maximiser = Some(maximiser);
            self
        }

        /// How the model is solved.
        #[must_use]
        pub fn solver(mut self, settings: ddc_solve::SolverSettings) -> Self {
            self.estimation.solver = settings;
            self
        }

        /// Runs one shard's bootstrap samples into the checkpoint of the [`job`](Self::job), for
        /// [`Job::merge`](ddc_core::Job::merge).
        ///
        /// # Errors
        /// As [`run`](Self::run), or if the errors are not by the bootstrap or the job has no file.
        pub fn run_shard(&self, shard: ddc_core::Shard) -> Result<(), $crate::Error> {
            self.estimation.run_shard(&|context| self.method(context), shard)
        }
    };
}

/// The settings of the parameters and of the search, for an estimator with [`Controls`](super::Controls) in this field.
#[doc(hidden)]
#[macro_export]
macro_rules! search_settings {
    ($($controls:ident).+) => {
        fn edit(mut self, name: &str, edit: $crate::engine::Edit) -> Self {
            self.$($controls).+.edits.push((name.into(), edit));
            self
        }

        /// Starts a parameter from another value.
        #[must_use]
        pub fn start(self, name: &str, value: f64) -> Self {
            self.edit(name, $crate::engine::Edit::Value(value))
        }

        /// Starts every parameter that a fit estimated from its estimate. All must exist here.
        #[must_use]
        pub fn start_from(mut self, fit: &$crate::Fit) -> Self {
            self.$($controls).+.start_from(fit);
            self
        }

        /// Takes the value, the bounds and the freedom of each of these parameters, such as a saved and edited
        /// fit's `all_parameters`. All must exist here.
        #[must_use]
        pub fn restart(mut self, parameters: &ddc_core::Parameters) -> Self {
            self.$($controls).+.restart(parameters);
            self
        }

        /// Holds a parameter at a value.
        #[must_use]
        pub fn fix(self, name: &str, value: f64) -> Self {
            self.start(name, value).edit(name, $crate::engine::Edit::Fixed(true))
        }

        /// Estimates a parameter, or a simplex, that is declared fixed.
        #[must_use]
        pub fn free(self, name: &str) -> Self {
            self.edit(name, $crate::engine::Edit::Fixed(false))
        }

        /// Keeps a parameter between two bounds, of which one may be infinite.
        #[must_use]
        pub fn bounds(self, name: &str, lower: f64, upper: f64) -> Self {
            self.edit(name, $crate::engine::Edit::Bounds(lower, upper))
        }

        /// Searches, in parallel, from the starting values and from random ones around them, so many
        /// in all, and keeps the highest maximum.
        #[must_use]
        pub fn starts(mut self, starts: usize) -> Self {
            self.$($controls).+.starts = Some(starts);
            self
        }

        /// The seed of all its random numbers.
        #[must_use]
        pub fn seed(mut self, seed: u64) -> Self {
            self.$($controls).+.seed = seed;
            self
        }

        /// Stops when the next step is shorter than this many standard errors.
        #[must_use]
        pub fn tolerance(mut self, tolerance: f64) -> Self {
            self.$($controls).+.tolerance = Some(tolerance);
            self
        }

        /// Gives up after this many steps.
        #[must_use]
        pub fn max_iterations(mut self, iterations: usize) -> Self {
            self.$($controls).+.max_iterations = Some(iterations);
            self
        }
    };
}

/// The settings of its standard errors.
#[doc(hidden)]
#[macro_export]
macro_rules! inference_settings {
    ($a:lifetime, $($controls:ident).+) => {
        /// The kind of standard errors.
        #[must_use]
        pub fn standard_errors(mut self, kind: $crate::StandardErrors) -> Self {
            self.$($controls).+.standard_errors = Some(kind);
            self
        }

        /// Reports the progress of a bootstrap to this observer, which can also cancel it.
        #[must_use]
        pub fn observer(mut self, observer: &$a dyn ddc_core::Observer) -> Self {
            self.$($controls).+.observer = Some(observer);
            self
        }

        /// Where the samples of a bootstrap are kept, and what it starts from.
        #[must_use]
        pub fn job(mut self, job: ddc_core::Job) -> Self {
            self.$($controls).+.job = job;
            self
        }
    };
}

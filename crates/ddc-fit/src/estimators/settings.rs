//! The methods by which an estimator takes its settings.

/// Gives an estimator, as methods of its own, a group of the [`Settings`](crate::Settings) at a path of its fields.
/// For `likelihood` the path leads to an `Estimation`, and for `moments` to a `Matching`.
#[doc(hidden)]
#[macro_export]
macro_rules! settings {
    (@forward $path:tt $($name:ident($($argument:ident: $type:ty),*);)*) => {
        $($crate::settings!(@one $path $name($($argument: $type),*));)*
    };
    (@one [$($field:ident).+] $name:ident($($argument:ident: $type:ty),*)) => {
        #[doc = concat!("As [`Settings::", stringify!($name), "`](ddc_fit::Settings::", stringify!($name), ").")]
        #[must_use]
        pub fn $name(mut self, $($argument: $type),*) -> Self {
            self.$($field).+ = self.$($field).+.$name($($argument),*);
            self
        }
    };
    (search $a:lifetime, $($field:ident).+) => {
        /// Replaces all the settings that estimators share.
        #[must_use]
        pub fn settings(mut self, settings: $crate::Settings<$a>) -> Self {
            self.$($field).+ = settings;
            self
        }

        /// Starts every parameter that a fit estimated from its estimate. All must exist here.
        #[must_use]
        pub fn start_from(mut self, fit: &$crate::Fit) -> Self {
            self.$($field).+ = self.$($field).+.start_from(fit.all_parameters());
            self
        }

        $crate::settings!(@forward [$($field).+]
            start(name: &str, value: f64);
            restart(parameters: &ddc_core::Parameters);
            fix(name: &str, value: f64);
            free(name: &str);
            bounds(name: &str, lower: f64, upper: f64);
            starts(starts: usize);
            seed(seed: u64);
            search_method(method: $crate::SearchMethod);
            tolerance(tolerance: f64);
            max_iterations(iterations: usize);
        );
    };
    (inference $a:lifetime, $($field:ident).+) => {
        $crate::settings!(search $a, $($field).+);
        $crate::settings!(@forward [$($field).+]
            standard_errors(kind: $crate::StandardErrors);
            observer(observer: &$a dyn ddc_core::Observer);
            job(job: ddc_core::Job);
        );
    };
    (likelihood $a:lifetime, $field:ident) => {
        $crate::settings!(inference $a, $field.settings);
        $crate::settings!(@forward [$field.settings]
            transitions(transitions: $crate::Transitions);
            maximiser(maximiser: $crate::Maximiser);
            solver(settings: ddc_solve::SolverSettings);
        );

        /// The distribution of the shocks.
        #[must_use]
        pub fn shocks(mut self, shocks: &dyn ddc_core::Shocks) -> Self {
            self.$field.set_shocks(shocks, false);
            self
        }

        /// Estimates the [parameters of the shocks](ddc_core::Shocks::named_parameters) too, starting from these shocks.
        #[must_use]
        pub fn estimate_shocks(mut self, shocks: &dyn ddc_core::Shocks) -> Self {
            self.$field.set_shocks(shocks, true);
            self
        }

        /// The observed transitions, if the choices are given as counts.
        #[must_use]
        pub fn transition_counts(mut self, counts: &ddc_core::TransitionCounts) -> Self {
            self.$field.set_transition_counts(counts);
            self
        }
    };
    (moments $a:lifetime, $field:ident) => {
        $crate::settings!(search $a, $field.settings);

        /// Matches these moments in place of the built-in ones.
        #[must_use]
        pub fn moments(mut self, moments: &[$crate::Moment]) -> Self {
            self.$field.moments = Some(moments.to_vec());
            self
        }

        /// Simulates so many copies of each person. Unsmoothed, they raise the variance by a factor of 1 + 1/`copies`.
        #[must_use]
        pub fn copies(mut self, copies: usize) -> Self {
            self.$field.copies = copies;
            self
        }

        /// How the moments are weighted.
        #[must_use]
        pub fn weights(mut self, weights: $crate::MomentWeights) -> Self {
            self.$field.weights = weights;
            self
        }

        /// The number of bootstrap samples from which the moments' covariance is found.
        #[must_use]
        pub fn bootstrap_samples(mut self, samples: usize) -> Self {
            self.$field.bootstrap_samples = Some(samples);
            self
        }

        /// Whether the simulated choices are made smooth in the parameters. That adds no bias.
        #[must_use]
        pub fn smoothing(mut self, smoothing: bool) -> Self {
            self.$field.smoothing = smoothing;
            self
        }
    };
    // The trait, for an estimator that has these methods itself.
    (estimator $type:ty $(, $run_shard:ident)?) => {
        impl $crate::Estimator for $type {
            fn run(&self) -> Result<$crate::Fit, $crate::Error> {
                self.run()
            }

            $(fn $run_shard(&self, shard: ddc_core::Shard) -> Result<(), $crate::Error> {
                self.$run_shard(shard)
            })?
        }
    };
}

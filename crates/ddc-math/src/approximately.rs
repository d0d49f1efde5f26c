//! The traits of the crate `approx`, for results.

/// Implements `AbsDiffEq` and `RelativeEq`. The closure gives what must be equal, and a `Vec<f64>` of what must be close.
#[doc(hidden)]
#[macro_export]
macro_rules! approximately {
    ($type:ty, |$value:ident| $parts:expr) => {
        const _: () = {
            fn compare(first: &$type, second: &$type, close: impl Fn(f64, f64) -> bool) -> bool {
                let [(labels, numbers), (other_labels, others)] = [first, second].map(|$value| $parts);
                labels == other_labels
                    && numbers.len() == others.len()
                    && numbers.iter().zip(&others).all(|(&a, &b)| a == b || close(a, b))
            }

            impl ::approx::AbsDiffEq for $type {
                type Epsilon = f64;

                fn default_epsilon() -> f64 {
                    f64::EPSILON
                }

                fn abs_diff_eq(&self, other: &Self, epsilon: f64) -> bool {
                    compare(self, other, |a, b| ::approx::AbsDiffEq::abs_diff_eq(&a, &b, epsilon))
                }
            }

            impl ::approx::RelativeEq for $type {
                fn default_max_relative() -> f64 {
                    f64::EPSILON
                }

                fn relative_eq(&self, other: &Self, epsilon: f64, max_relative: f64) -> bool {
                    compare(self, other, |a, b| {
                        ::approx::RelativeEq::relative_eq(&a, &b, epsilon, max_relative)
                    })
                }
            }
        };
    };
    // For a type that has no equality of its own.
    ($type:ty: PartialEq, |$value:ident| $parts:expr) => {
        $crate::approximately!($type, |$value| $parts);

        impl PartialEq for $type {
            fn eq(&self, other: &Self) -> bool {
                ::approx::AbsDiffEq::abs_diff_eq(self, other, 0.0)
            }
        }
    };
}

/// What can go wrong in this crate.
#[derive(Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A matrix has no inverse, or holds a number that is not finite.
    #[error("a matrix of order {order} is singular or not finite")]
    Singular {
        /// Its number of rows.
        order: usize,
    },
    /// A matrix that must be symmetric positive definite is not.
    #[error("a matrix of order {order} is not positive definite")]
    NotPositiveDefinite {
        /// Its number of rows.
        order: usize,
    },
    /// The eigenvalues of a matrix could not be found.
    #[error("the eigenvalues of a matrix of order {order} could not be found; is it finite?")]
    Eigenvalues {
        /// Its number of rows.
        order: usize,
    },
    /// An iterative method did not solve a linear system.
    #[error(
        "a linear system of order {order} still had a relative residual of {residual:.1e} after {iterations} Krylov iterations"
    )]
    NotConverged {
        /// Its number of rows.
        order: usize,
        /// The iterations made.
        iterations: usize,
        /// The largest residual over the largest right side.
        residual: f64,
    },
    /// A matrix that must be square is not.
    #[error("a matrix of {rows} rows and {columns} columns is not square")]
    NotSquare {
        /// Its number of rows.
        rows: usize,
        /// Its number of columns.
        columns: usize,
    },
    /// An instruction set was asked for that is unknown, or that this processor lacks.
    #[error("the SIMD level \"{name}\" is not available; this processor has {available}")]
    SimdLevel {
        /// The level asked for.
        name: String,
        /// The levels that can run here.
        available: String,
    },
}

/// Makes an error's `Debug` form its message, which is then what `main` and `unwrap` show.
#[doc(hidden)]
#[macro_export]
macro_rules! debug_as_display {
    ($error:ty) => {
        impl std::fmt::Debug for $error {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Display::fmt(self, f)
            }
        }
    };
}

debug_as_display!(Error);

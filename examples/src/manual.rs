//! The listings of the README and the manual, compiled and run as doctests.

macro_rules! pages {
    ($($name:ident = $path:literal),* $(,)?) => {$(
        #[doc = include_str!($path)]
        mod $name {}
    )*};
}

pages! {
    readme = "../../README.md",
    models = "../../docs/models.md",
    exogenous = "../../docs/exogenous.md",
    bayes = "../../docs/bayes.md",
    sets = "../../docs/sets.md",
    ccp = "../../docs/ccp.md",
    non_separable = "../../docs/non-separable.md",
    data = "../../docs/data.md",
    long_runs = "../../docs/long-runs.md",
    reports = "../../docs/reports.md",
    likelihood = "../../docs/likelihood.md",
    solving = "../../docs/solving.md",
    counterfactuals = "../../docs/counterfactuals.md",
    heterogeneity = "../../docs/heterogeneity.md",
    tutorial = "../../docs/tutorial.md",
    serial = "../../docs/serial.md",
    moments = "../../docs/moments.md",
    trees = "../../docs/trees.md",
    games = "../../docs/games.md",
    extending = "../../docs/extending.md",
    performance = "../../docs/performance.md",
}

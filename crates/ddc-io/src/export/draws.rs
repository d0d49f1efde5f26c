//! Draws as CmdStan writes them.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use ddc_mcmc::Posterior;

use super::escape::plain_name;
use crate::Error;
use crate::writing::write_files;

/// A name that Stan's readers take for one plain variable, and that is not among the `taken`.
fn identifier(name: &str, taken: &[String]) -> String {
    let spelt =
        |c: char| if c.is_ascii_alphanumeric() { c.to_string() } else { plain_name(c).unwrap_or("_".into()) };
    let plain: String = name.chars().map(spelt).collect();
    let prefix = if plain.starts_with(|c: char| c.is_ascii_alphabetic()) { "" } else { "x" };
    let first = format!("{prefix}{}", plain.trim_end_matches('_'));
    let mut candidates = std::iter::once(first.clone()).chain((2..).map(|count| format!("{first}_{count}")));
    candidates.find(|name| !taken.contains(name) && name != "chain" && name != "draw").unwrap_or_default()
}

/// The draws of each chain as the text of a CmdStan CSV file, which R's `cmdstanr` reads, as does any reader of CSV that skips comments.
///
/// The columns are `lp__`, the [summaries](Posterior::summaries), and `components`. In a name, Greek letters are spelt out, and
/// all else but letters and digits becomes underscores. The comments hold the warnings and the original names.
///
/// ```
/// # use ddc_mcmc::Posterior;
/// fn first_chain(posterior: &Posterior) -> String {
///     ddc_io::draws_csv(posterior).swap_remove(0)
/// }
/// ```
pub fn draws_csv(posterior: &Posterior) -> Vec<String> {
    let named = posterior.summaries().iter().map(|summary| (&*summary.name, summary));
    let (mut names, mut columns, mut notes) = (vec!["lp__".to_owned()], Vec::new(), String::new());
    // In a spreadsheet, what follows a separator would start a cell of its own.
    let comment = |text: &str| text.replace(|c: char| c.is_control() || ",;=\"".contains(c), " ");
    let log_densities: Vec<f64> = posterior.log_densities().collect();
    columns.push(&log_densities[..]);
    for (name, summary) in named.chain(posterior.components().map(|summary| ("components", summary))) {
        let own = identifier(name, &names);
        notes.extend((own != name).then(|| format!("# Column {own} is {}\n", comment(name))));
        names.push(own);
        columns.push(summary.chains.draws());
    }
    notes.extend(
        posterior.warnings().iter().map(|warning| format!("# WARNING: {}\n", comment(&warning.to_string()))),
    );

    let (draws, header) = (posterior.draws_per_chain(), names.join(","));
    let file = |chain: usize| {
        let mut text = format!(
            "# ddc_format_version = 1\n# model = ddc\n# method = sample\n# num_samples = {draws}\n# save_warmup = 0\n# thin = 1\n# id = {}\n{notes}{header}",
            chain + 1
        );
        for draw in chain * draws..(chain + 1) * draws {
            for (i, column) in columns.iter().enumerate() {
                let _ = write!(text, "{}{:?}", if i == 0 { '\n' } else { ',' }, column[draw]);
            }
        }
        text + "\n"
    };
    (0..posterior.chain_count()).map(file).collect()
}

/// Writes the [`draws_csv`] to `PREFIX_1.csv`, `PREFIX_2.csv` and so on, and returns those paths.
///
/// # Errors
/// [`Error::Write`].
pub fn save_draws(posterior: &Posterior, prefix: impl AsRef<Path>) -> Result<Vec<PathBuf>, Error> {
    let texts = draws_csv(posterior);
    let path_of = |chain: usize| {
        let mut path = prefix.as_ref().as_os_str().to_owned();
        path.push(format!("_{chain}.csv"));
        PathBuf::from(path)
    };
    let paths: Vec<PathBuf> = (1..=texts.len()).map(path_of).collect();
    write_files(&paths, &texts).map(|()| paths)
}

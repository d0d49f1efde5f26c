//! The people of a tree.

use ddc_tree::{People, Tree};

use super::DataFile;
use crate::Error;

impl DataFile {
    /// People with one row each: an identifier and a final state in the named columns, and a column for each
    /// of the tree's [covariates](Tree::covariates) and [outcomes](Tree::outcomes). An outcome may be missing.
    ///
    /// ```
    /// let tree = ddc_tree::Tree::builder("home").free_exit("home", "stay", 1.0).costly_exit("home", "move", 1.0, &["distance"]);
    /// let file = ddc_data::DataFile::from_bytes("id,end,distance,earnings_move\n1,move,0.4,2.5\n2,stay,1.7,\n")?;
    /// assert_eq!(file.people(&tree.earnings("move", &[]).build()?, "id", "end")?.person_count(), 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// An error that names the row, if a field cannot be read, a path is impossible, or a person is there twice.
    pub fn people(&self, tree: &Tree, id: &str, final_state: &str) -> Result<People, Error> {
        let (mut people, states): (_, Vec<(&str, &str)>) =
            (People::builder(tree), tree.states().map(|state| (state, state)).collect());
        self.for_each(|row| {
            let mut values = tree
                .covariates()
                .map(|name| Ok((name, row.number(name)?)))
                .collect::<Result<Vec<_>, Error>>()?;
            for name in tree.outcomes() {
                if !row.is_missing(name)? {
                    values.push((name, row.number(name)?));
                }
            }
            people
                .push(row.identifier(id)?, row.category(final_state, &states)?, &values)
                .map_err(|cause| Error::Person { place: row.place(), cause })
        })?;
        people.build().map_err(|_| crate::error::unreadable("there are no observations to estimate from"))
    }
}

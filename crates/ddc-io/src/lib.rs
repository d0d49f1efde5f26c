//! Data in, and results out.
//!
//! [`DataFile`] reads delimited text into panels and counts, [`ToJson`] exports results, and
//! `ProgressBar`, behind the default feature `progress`, shows a long run in the terminal.
//!
//! ```
//! use ddc_core::Model;
//! use ddc_io::DataFile;
//! use ddc_models::{Bus, Engine};
//!
//! let bus = Bus::group4().compile()?;
//! let file = DataFile::from_text("bus,period,state,choice\n7,1,0,0\n7,2,1,1\n")?;
//! let panel = file.panel(&bus, "bus", "period", |row| {
//!     Ok((row.whole("state")?, row.one_of("choice", &[Engine::Keep, Engine::Replace])?))
//! })?;
//! assert_eq!(panel.counts().total(), 2.0);
//! # Ok::<(), ddc_io::Error>(())
//! ```

mod data_file;
mod error;
mod json;
mod model_file;
#[cfg(feature = "progress")]
mod progress;
mod row;

pub use data_file::DataFile;
pub use error::Error;
pub use json::ToJson;
pub use model_file::ModelFile;
#[cfg(feature = "progress")]
pub use progress::ProgressBar;
pub use row::Row;

//! The compiled part of the Python package, `ddc._native`.
//!
//! The package's Python code traces a model into [`program`]s, and reads data frames into arrays. This crate replays the programs as a
//! `Model` or a `Game`, reads the settings of Python's declarations, and runs the library without the GIL. It has no numerical method.
#![cfg(feature = "extension")]

use pyo3::prelude::*;

/// Writes a module's `export`, which adds these functions to the extension.
macro_rules! exports {
    ($($function:ident),* $(,)?) => {
        pub(crate) fn export(module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
            $(module.add_function(pyo3::wrap_pyfunction!($function, module)?)?;)*
            Ok(())
        }
    };
}

/// Calls each of these methods of a builder with the setting of the same name, if that is given. `read` is a method of `Given`.
macro_rules! forward {
    ($given:ident.$read:ident => $builder:ident: $($name:ident),*) => {
        $(if let Some(value) = $given.$read(stringify!($name))? {
            $builder = $builder.$name(value);
        })*
    };
}

mod ccp;
mod declared;
mod estimators;
mod failure;
mod fits;
mod game;
mod given;
mod handle;
mod model;
mod panels;
mod population;
mod posteriors;
mod program;
mod reports;
mod running;
mod samplers;
mod scenarios;
mod sets;
mod settings;
mod shocks;
mod solving;
mod state;
mod study;
mod trees;

#[pymodule(name = "_native")]
fn native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    // A panic becomes an exception that holds its message.
    std::panic::set_hook(Box::new(|_| {}));
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<handle::Handle>()?;
    for export in [
        estimators::export,
        fits::export,
        game::export,
        game::equilibria::export,
        game::markets::export,
        game::questions::export,
        panels::export,
        population::export,
        posteriors::export,
        program::export,
        reports::export,
        running::export,
        samplers::export,
        scenarios::export,
        sets::export,
        solving::export,
        study::export,
        trees::export,
    ] {
        export(module)?;
    }
    Ok(())
}

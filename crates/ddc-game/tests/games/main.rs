//! Games against brute force, closed forms and published figures.

mod branches;
mod brute_force;
mod equilibria;
mod estimators;
mod inference;
mod ladder;
mod refusals;
mod types;

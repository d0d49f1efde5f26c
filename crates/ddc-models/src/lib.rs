//! The models of the literature. Each is written through the public traits alone, as a user would,
//! so their source is also a set of examples.

mod bus;
mod bus_totals;
mod illness;
mod stylised_bus;
mod typed_bus;

pub use bus::{Bus, Engine};
pub use illness::{Care, Health, Illness};
pub use stylised_bus::StylisedBus;
pub use typed_bus::{BusRecord, TypedBus};

//! `throng` counts distinct agents per map cell and time bin from GPS pings, and forecasts the counts.
//!
//! The product is the command line and the tables that it writes: see the README. This library
//! offers only [`main`].

#[macro_use]
mod macros;

#[doc(hidden)]
pub mod bench;
mod cli;
mod engine;
mod error;
#[cfg(test)]
mod fuzzing;
mod grid;
mod input;
mod job;
mod lanes;
mod locks;
mod model;
mod plan;
mod report;
mod simulate;
mod store;
#[cfg(test)]
mod testing;
mod text;
mod time;

pub use cli::main;

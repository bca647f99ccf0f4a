//! Runs the models.

mod dglm;
mod inputs;
mod producer;
mod setup;
mod tables;

pub use dglm::Dglm;
pub use inputs::{InputKind, SeriesInputs, SeriesLayout};
pub use setup::{ModelSetup, empty_series_states};

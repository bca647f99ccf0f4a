//! The models' inputs.

mod series_inputs;
mod series_row;

pub use series_inputs::{InputKind, SeriesInputs};
pub use series_row::{SeriesLayout, Siblings, Tag};

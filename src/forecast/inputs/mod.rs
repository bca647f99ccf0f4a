//! What the models are given: holidays and covariates, and each series' own rows through the
//! shuffle.

mod covariates;
mod holidays;
mod predictors;
mod series_inputs;
mod series_row;

pub use covariates::CovariateFiles;
pub use predictors::Predictors;
pub use series_inputs::{InputKind, SeriesInputs};
pub use series_row::{SeriesLayout, Siblings, Tag};

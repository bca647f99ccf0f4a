//! The second stage: runs one model for each key of the counts, and writes their forecasts, scores
//! and anomalies.
//!
//! | | |
//! |---|---|
//! | [`stage`] | the stage, for each kind of baseline |
//! | [`inputs`] | holidays, covariates, and the rows of the models' shuffle |
//! | [`step`], [`setup`] | the models' plan, and what they share |
//! | [`dglm`] | the operator that runs the models |
//! | [`tables`] | what they give, as the columns of each table |
//! | [`findings`] | what the summary says of them |
//! | [`checkpoints`] | where a night resumes the models, and saves them for the nights to come |
//! | [`outturn`] | how the last night's forecasts have turned out |
//! | [`issued`] | the forecasts of earlier nights, under `--keep-forecasts` |
//! | [`replay`] | the past forecasts of a few series, for the report |

mod checkpoints;
mod dglm;
mod findings;
mod inputs;
mod issued;
mod load;
mod outturn;
mod producer;
mod replay;
mod setup;
mod stage;
mod step;
mod tables;

pub use checkpoints::Resumed;
pub use dglm::Dglm;
pub use inputs::{Predictors, SeriesInputs};
pub use issued::{IssuedRows, JoinObserved};
pub use replay::one_step_history;
pub use stage::{CountsToModel, Forecasts, forecast};
pub use step::SAVED_STATES;
pub use tables::forecasts_schema;

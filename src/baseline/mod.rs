//! The run that came before a job, if any did.
//!
//! A stage matches on the [`Baseline`] once, and has a function for each case.

mod incremental;
mod update;

pub use incremental::{Incremental, LastNight, Nightly, Retention};
pub use update::Update;

use crate::store::{Run, RunState};

/// What a job starts from.
pub enum Baseline {
    /// The job starts afresh.
    None,
    /// `update` carries a run's models over new bins, into a new run.
    Update(Box<Update>),
    /// `run --incremental` brings the run in its output up to date with the input.
    Incremental(Box<Incremental>),
}

impl Baseline {
    /// The run that came before, with its state. An incremental run has none on its first night.
    pub fn run(&self) -> Option<(&Run, &RunState)> {
        match self {
            Self::None => None,
            Self::Update(update) => Some((&update.run, &update.state)),
            Self::Incremental(incremental) => incremental
                .last_night
                .as_ref()
                .map(|last| (&last.run, &last.state)),
        }
    }
}

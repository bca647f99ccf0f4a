//! What a later command needs of a run besides its tables. It is kept in `state.bin`.

use std::sync::Arc;

use serde::Serialize;
use throng_core::grid::{Areas, Splits};
use throng_core::model::History;

use super::Ledger;

/// What a run hands on to an update, a night or a report.
#[derive(Debug, Clone)]
pub struct RunState {
    pub run_id: String,
    pub history: History,
    pub splits: Splits,
    /// The saved state of a series that was always empty, to start new ones from. A run that only
    /// counts has none.
    pub empty_series: Option<Vec<u8>>,
    pub polygons: Polygons,
    /// What the next night needs to tell what has changed. Only an incremental run has a ledger.
    pub ledger: Option<Ledger>,
}

/// The polygons of `--zones` and `--within`. A run keeps them, so that it needs their files no
/// more.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Polygons {
    pub zones: Option<Arc<Areas>>,
    pub within: Option<Arc<Areas>>,
}

//! What the steps do on each side of their shuffle.

mod cells;
mod counted;
mod forecast;
mod model_tables;
mod positions;
mod regroup;
mod series_rows;
mod survey;
mod visits;

use serde::{Deserialize, Serialize};

pub use cells::ListCells;
pub use counted::{Cells, Counted};
pub use forecast::{Forecast, empty_series_state};
pub use positions::{Position, Positions};
pub use regroup::{Merge, Regroup};
pub use survey::Survey;
pub use visits::Visits;

use super::Findings;
use super::shuffle::{Sender, Spool};
use super::task::Task;
use crate::error::Result;
use crate::input::Piece;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Work {
    Survey(Survey),
    Visits(Visits),
    Positions(Positions),
    Regroup(Regroup),
    Forecast(Box<Forecast>),
    ListCells(ListCells),
}

/// What one map task reads.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Input {
    /// Pings, counts or keys, whichever the step works on.
    Rows(Vec<Piece>),
    States(Vec<Piece>),
    Covariates(Vec<Piece>),
}

impl Input {
    pub fn pieces(&self) -> &[Piece] {
        let (Self::Rows(pieces) | Self::States(pieces) | Self::Covariates(pieces)) = self;
        pieces
    }
}

impl Work {
    pub fn shuffles(&self) -> bool {
        !matches!(self, Self::Survey(_))
    }

    pub(super) fn map(&self, input: Input, task: &mut Task, sender: &mut Sender) -> Result<Findings> {
        let pieces = input.pieces().to_vec();
        match self {
            Self::Survey(work) => work.map(pieces, task),
            Self::Visits(work) => work.map(pieces, task, sender),
            Self::Positions(work) => work.map(pieces, task, sender),
            Self::Regroup(work) => work.map(pieces, task, sender),
            Self::Forecast(work) => series_rows::send(work, input, task, sender),
            Self::ListCells(work) => work.map(pieces, task, sender),
        }
    }

    pub(super) fn reduce(&self, spool: Spool, task: &mut Task) -> Result<Findings> {
        match self {
            Self::Survey(_) => Ok(Findings::default()),
            Self::Visits(work) => work.reduce(spool, task),
            Self::Positions(work) => work.reduce(spool, task),
            Self::Regroup(work) => work.reduce(spool, task),
            Self::Forecast(work) => work.reduce(spool, task),
            Self::ListCells(work) => work.reduce(spool, task),
        }
    }
}

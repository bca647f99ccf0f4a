//! What a plan does with its counts once they are whole.

use datafusion::error::Result as EngineResult;

use super::totals::{FeedTotals, SumsByBin};
use crate::error::Result;
use crate::exec::{Branch, Findings, Plan, Reports, Step, WriteTables};
use crate::store::{Keys, Table, Written};

/// The top of a plan that counts.
pub trait Ending {
    /// What the step learns of its counts.
    type Findings: Findings;
    /// Whether all the counts of a cell must be in one task.
    const NEEDS_WHOLE_CELLS: bool;

    /// Ends a plan whose rows are whole counts with these keys.
    fn end(&self, counts: Branch, keys: &Keys, step: &mut Step) -> EngineResult<Plan>;
}

/// The usual ending, which writes `counts`.
///
/// ```text
/// WriteTablesExec: counts
///   FeedTotalsExec
/// ```
pub struct WriteCounts;

/// The files of some whole counts, with the sums of their bins.
#[derive(Default)]
pub struct WrittenCounts {
    pub files: Vec<Written>,
    pub sums: SumsByBin,
}

impl Findings for WrittenCounts {
    fn gather(&mut self, reports: &Reports) -> Result<()> {
        self.files.gather(reports)?;
        self.sums.gather(reports)
    }
}

impl Ending for WriteCounts {
    type Findings = WrittenCounts;
    const NEEDS_WHOLE_CELLS: bool = false;

    fn end(&self, counts: Branch, keys: &Keys, _: &mut Step) -> EngineResult<Plan> {
        Ok(counts
            .then(FeedTotals { keys: keys.clone() })
            .end_with(WriteTables::only(Table::Counts)))
    }
}

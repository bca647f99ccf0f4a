//! `--position` and flows: counts each agent once in each bin, where it was or as a move.

mod agent_positions;
mod fix;
mod fixes;
mod partial_counts;

pub use agent_positions::AgentPositions;
use datafusion::error::Result as EngineResult;
pub use fixes::Fixes;
pub use partial_counts::PartialCounts;

use super::places::Located;
use super::scan::PingsToCount;
use crate::exec::{Blueprint, Plan, Step, WriteTables};
use crate::input::Tally;
use crate::settings::Position;
use crate::store::{Table, Written};

/// Counts the agents of each task. A [`super::regroup::Regroup`] must add those counts up.
///
/// ```text
/// WriteTablesExec: counts
///   PartialCountsExec
///     ProjectionExec: s2_cell(lat, lon, 14), agent, bin_start
///       AgentPositionsExec
///         RepartitionExec: Hash(agent)
///           FixesExec
///             DataSourceExec: pings
/// ```
pub struct CountPositions<'a> {
    pub pings: PingsToCount<'a>,
    pub position: Position,
}

impl Blueprint for CountPositions<'_> {
    type Findings = (Tally, Vec<Written>);

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let &Self {
            ref pings,
            position,
        } = self;
        let &PingsToCount {
            ref places, flows, ..
        } = pings;
        let clock = pings.format.clock;

        let fixes = pings.scan(step)?.then(Fixes { clock, position });
        let positions = fixes
            .shuffle(&["agent"], step)?
            .then(AgentPositions { position });
        let located = places.locate(positions, Located::Positions, step)?;
        let counts = located.then(PartialCounts {
            clock,
            nesting: step.attach(&places.nesting())?,
            flows,
        });
        Ok(places
            .name(counts, flows, step)?
            .end_with(WriteTables::only(Table::Counts)))
    }
}

//! Counts the distinct agents in each cell and bin, by way of their stays.

mod distinct_agents;
mod numbered;
mod open_agents;
mod stay_merger;
mod stays;

use datafusion::error::Result as EngineResult;
pub use distinct_agents::DistinctAgents;
pub use numbered::{Numbered, mix_pair};
pub use open_agents::OpenAgents;
pub use stays::{Stays, stay_schema};
use throng_core::time::BinWidth;

use super::ending::Ending;
use super::places::{Located, Places};
use super::scan::PingsToCount;
use crate::exec::{Blueprint, Branch, Plan, Step};
use crate::input::Tally;

/// Counts the distinct agents in each cell and bin.
///
/// ```text
/// the ending
///   DistinctAgentsExec
///     RepartitionExec: Hash(cell, stretch)
///       StaysExec
///         ProjectionExec: s2_cell(lat, lon, 14), agent, time
///           DataSourceExec: pings
/// ```
pub struct CountAgents<'a, E> {
    pub pings: PingsToCount<'a>,
    pub ending: &'a E,
}

impl<E: Ending> Blueprint for CountAgents<'_, E> {
    type Findings = (Tally, E::Findings);

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let places = &self.pings.places;
        let clock = self.pings.format.clock;
        let located = places.locate(self.pings.scan(step)?, Located::Pings, step)?;
        let stays = located.then(Stays {
            clock,
            nesting: step.attach(&places.nesting())?,
        });
        count_stays(stays, places, clock.width, self.ending, step)
    }
}

/// Shuffles stays, counts their agents, and ends the plan.
pub fn count_stays<E: Ending>(
    stays: Branch,
    places: &Places,
    width: BinWidth,
    ending: &E,
    step: &mut Step,
) -> EngineResult<Plan> {
    // Where they may, a busy cell's stretches go to different tasks.
    let by: &[&str] = if E::NEEDS_WHOLE_CELLS {
        &["cell"]
    } else {
        &["cell", "stretch"]
    };
    let counts = stays.shuffle(by, step)?.then(DistinctAgents { width });
    ending.end(places.name(counts, false, step)?, &places.keys(false), step)
}

//! `--hold`: also counts an agent where its latest ping was at the start of each bin.
//!
//! That needs each agent's pings together, and then each cell's stays, so it takes two steps.

mod held_stays;
mod presence;
mod sightings;

use datafusion::error::Result as EngineResult;
pub use held_stays::HeldStays;
pub use presence::{Presence, UnheldTotals};
pub use sightings::Sightings;
use throng_core::time::{BinWidth, Seconds, Window};

use super::agents::count_stays;
use super::ending::Ending;
use super::places::{Located, Places};
use super::scan::PingsToCount;
use crate::error::Result;
use crate::exec::{
    Blueprint, Branch, Contents, Findings, InputTable, Plan, Reports, Step, StoredType, WriteTables,
};
use crate::input::{DataFile, KeyFormat, Tally};
use crate::store::{Keys, Table, Written};

/// Finds where each agent is in each bin, with its latest ping held. [`AddUpStays`] must count
/// them.
///
/// ```text
/// WriteTablesExec: stays
///   PresenceExec
///     RepartitionExec: Hash(agent)
///       SightingsExec
///         ProjectionExec: s2_cell(lat, lon, 14), agent, time, lat, lon
///           DataSourceExec: pings
/// ```
pub struct HoldAgents<'a> {
    pub pings: PingsToCount<'a>,
    pub hold: Seconds,
}

/// What [`HoldAgents`] finds.
#[derive(Default)]
pub struct HeldAgents {
    pub tally: Tally,
    pub unheld: UnheldTotals,
    /// The files of the stays.
    pub files: Vec<Written>,
}

impl Findings for HeldAgents {
    fn gather(&mut self, reports: &Reports) -> Result<()> {
        self.tally.gather(reports)?;
        self.unheld.gather(reports)?;
        self.files.gather(reports)
    }
}

impl Blueprint for HoldAgents<'_> {
    type Findings = HeldAgents;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let places = &self.pings.places;
        let clock = self.pings.format.clock;
        let presence = Presence {
            clock,
            nesting: step.attach(&places.nesting())?,
            hold: self.hold,
            lead_in_ends: self.pings.window.span().start,
        };
        Ok(places
            .locate(self.pings.scan(step)?, Located::Sightings, step)?
            .then(Sightings { clock })
            .shuffle(&["agent"], step)?
            .then(presence)
            .end_with(WriteTables::only(Table::Stays)))
    }
}

/// Counts the stays that [`HoldAgents`] wrote.
///
/// ```text
/// the ending
///   DistinctAgentsExec
///     RepartitionExec: Hash(cell, stretch)
///       HeldStaysExec
///         DataSourceExec: stays
/// ```
pub struct AddUpStays<'a, E> {
    pub files: Vec<DataFile>,
    pub places: Places,
    pub width: BinWidth,
    /// Bins that start outside the window are left out.
    pub window: Window,
    pub ending: &'a E,
}

impl<E: Ending> Blueprint for AddUpStays<'_, E> {
    type Findings = E::Findings;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let contents = Contents::Stored {
            name: "stays".into(),
            keys: KeyFormat {
                keys: Keys::counted(false),
                grid: None,
            },
            columns: vec![
                ("stretch".into(), StoredType::Integer),
                ("bins".into(), StoredType::Integer),
            ],
        };
        let table = InputTable::new(contents, &self.files, step)?;
        let stays = Branch::scan(&table, &[])?.then(HeldStays {
            width: self.width,
            window: self.window,
        });
        count_stays(stays, &self.places, self.width, self.ending, step)
    }
}

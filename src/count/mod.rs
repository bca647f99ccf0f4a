//! Counts agents.

mod agents;
mod hold;
pub mod incremental;
mod places;
mod positions;
mod regroup;

pub use agents::{DistinctAgents, Stays};
pub use hold::{HeldStays, Presence, Sightings};
pub use incremental::PickBins;
pub use places::{BusyCells, CellShapes, Cells, DistinctCells, Located, Outlines, Places, ZoneKeys, Zones};
pub use positions::{AgentPositions, Fixes, PartialCounts};
pub use regroup::{Merge, MergeCounts};

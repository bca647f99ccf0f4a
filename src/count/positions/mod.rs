//! `--position` and flows.

mod agent_positions;
mod fix;
mod fixes;
mod partial_counts;

pub use agent_positions::AgentPositions;
pub use fixes::Fixes;
pub use partial_counts::PartialCounts;

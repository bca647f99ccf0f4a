//! Counts distinct agents.

mod distinct_agents;
mod numbered;
mod open_agents;
mod stay_merger;
mod stays;

pub use distinct_agents::DistinctAgents;
pub use numbered::{Numbered, mix_pair};
pub use open_agents::OpenAgents;
pub use stays::{Stays, stay_schema};

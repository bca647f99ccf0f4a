//! What a manifest keeps of the latest deliveries of a feed, to set the next one against.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The rows that one job took in. It has nothing about any one agent.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FeedProfile {
    pub rows: u64,
    /// The share of the rows that have each fault, by its name. A fault that none has is absent.
    pub shares: BTreeMap<String, f64>,
    /// West, south, east and north of nearly all the pings, in degrees, rounded out to tenths.
    pub area: Option<[f64; 4]>,
}

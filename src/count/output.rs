//! What the count stage hands on.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use throng_core::grid::Splits;
use throng_core::model::History;
use throng_core::time::{Span, Timestamp};

use super::input::Conventions;
use crate::exec::NewTable;
use crate::input::Tally;
use crate::store::{
    Alerts, Entry, FeedProfile, Keys, Ledger, Revision, Table, Written, counts_schema,
};

/// The finished count of a job.
#[derive(Serialize, Deserialize)]
pub struct Counts {
    pub keys: Keys,
    /// The new files of `counts`.
    pub files: Vec<Written>,
    /// The paths of the last night's files of `counts` that stay beside those.
    pub kept_files: BTreeSet<String>,
    /// The start of the first bin whose counts are not the last night's. With no last night, all
    /// are new.
    pub changed_since: Timestamp,
    pub history: History,
    pub span: Span,
    pub splits: Splits,
    /// The files that were read, and what reading them found, without the sample.
    pub inputs: Vec<Entry>,
    pub tally: Tally,
    pub conventions: Conventions,
    #[serde(with = "as_json")]
    pub alerts: Alerts,
    /// The profiles of the latest deliveries.
    pub profiles: Vec<FeedProfile>,
    /// What an incremental run adds to the rest.
    pub night: Option<Night>,
}

impl Counts {
    /// The `counts` table, as far as this job wrote it.
    pub fn table(&self) -> NewTable {
        NewTable {
            table: Table::Counts,
            schema: counts_schema(&self.keys),
            files: self.files.clone(),
        }
    }
}

/// What a night's count has done to an incremental run.
#[derive(Serialize, Deserialize)]
pub struct Night {
    /// The ledger, with tonight's files and bins.
    pub ledger: Ledger,
    pub revision: Revision,
    /// The pings of the whole span.
    pub pings: u64,
}

/// Serialises alerts as JSON text. They leave out a field that is empty, which a format with no
/// names could not read back.
mod as_json {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    use crate::store::Alerts;

    pub fn serialize<S: Serializer>(alerts: &Alerts, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(alerts).map_err(ser::Error::custom)?)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Alerts, D::Error> {
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

//! What a first look at a count table finds.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use throng_core::time::READABLE;

use crate::error::{Result, refuse};
use crate::store::Keys;

/// What a first look at a table finds, before its keys and bin width are known.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct KeySurvey {
    /// The key columns, once a row has been seen.
    pub keys: Option<Keys>,
    /// The distinct times, up to a few more than a run may have bins.
    pub times: BTreeSet<i64>,
}

impl KeySurvey {
    const MOST_TIMES: usize = 1 << 20;

    /// Adds what another task found. Fails if one found cells and the other flows.
    pub fn merge(&mut self, other: Self) -> Result<()> {
        self.times.extend(other.times);
        other.keys.map_or(Ok(()), |keys| self.add_keys(keys))
    }

    /// Adds one file's key columns. A key column is text if it is in any file.
    pub(super) fn add_keys(&mut self, keys: Keys) -> Result<()> {
        let known = self.keys.get_or_insert_with(|| keys.clone());
        if known.is_flow() != keys.is_flow() {
            refuse!(
                "some count files have a cell column and others origin and destination; give one kind at a time"
            );
        }
        for (known, column) in known.0.iter_mut().zip(keys.0) {
            known.text |= column.text;
        }
        Ok(())
    }

    /// Adds a column's distinct times, as far as there is room.
    pub(super) fn add_times(&mut self, times: &[i64]) {
        let mut distinct = times.to_vec();
        distinct.sort();
        distinct.dedup();

        let room = Self::MOST_TIMES.saturating_sub(self.times.len());
        self.times.extend(
            distinct
                .into_iter()
                .filter(|time| READABLE.contains(time))
                .take(room),
        );
    }
}

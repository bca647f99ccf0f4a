//! Tells a column of agents from one that only numbers rows, in which no id occurs twice.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::input::AgentId;

/// The most ids that are watched. Among more, these are a sample.
const SAMPLE: usize = 1024;

/// Watches the ids with the least hashes. Every task picks the same ones, so a repeat is seen
/// however far apart its rows are.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct RepeatedIds {
    found: bool,
    /// The least hashes so far. It is emptied once a repeat is found.
    watched: BTreeSet<u64>,
}

impl RepeatedIds {
    /// Whether an id has been seen twice.
    pub fn found(&self) -> bool {
        self.found
    }

    /// Whether some ids went unwatched.
    pub fn is_sample(&self) -> bool {
        self.watched.len() == SAMPLE
    }

    /// Watches some more ids. This costs nothing once a repeat has been found.
    pub fn add(&mut self, ids: &[AgentId]) {
        self.watch(
            ids.iter()
                .map(|id| xxhash_rust::xxh3::xxh3_64(&id.to_le_bytes())),
        );
    }

    /// Adds what another task has watched. An id that both have watched is a repeat.
    pub fn merge(&mut self, other: Self) {
        self.found |= other.found;
        self.watch(other.watched.into_iter());
    }

    fn watch(&mut self, mut hashes: impl Iterator<Item = u64>) {
        while !self.found {
            let limit = self
                .watched
                .last()
                .copied()
                .filter(|_| self.is_sample())
                .unwrap_or(u64::MAX);
            let Some(hash) = hashes.find(|&hash| hash <= limit) else {
                return;
            };
            self.found = !self.watched.insert(hash);
            if self.watched.len() > SAMPLE {
                self.watched.pop_last();
            }
        }
        self.watched.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(ids: std::ops::Range<AgentId>) -> RepeatedIds {
        let mut repeats = RepeatedIds::default();
        repeats.add(&ids.collect::<Vec<_>>());
        repeats
    }

    #[test]
    fn a_repeat_is_seen_across_tasks() {
        let mut all = of(0..50_000);
        all.merge(of(50_000..100_000));
        assert!(!all.found() && all.is_sample());
        all.merge(of(90_000..100_000));
        assert!(all.found());
    }
}

//! A sample of bounded size that does not depend on the order of the rows, or on who read which.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

/// What a sample knows of one thing, from some of its rows.
pub trait Joinable: Copy {
    /// Adds what other rows show. The order must not matter.
    fn join(&mut self, other: Self);
}

/// The `SIZE` things with the least hashes. Every task picks the same ones, so each has all its
/// rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LeastHashes<T, const SIZE: usize> {
    /// No greater hash can be in the sample.
    limit: u64,
    /// Up to twice `SIZE`, so that trimming is rare.
    by_hash: HashMap<u64, T>,
}

impl<T, const SIZE: usize> Default for LeastHashes<T, SIZE> {
    fn default() -> Self {
        Self {
            limit: u64::MAX,
            by_hash: HashMap::default(),
        }
    }
}

impl<T: Joinable, const SIZE: usize> LeastHashes<T, SIZE> {
    /// Adds a row of the thing with this hash. `thing` is called only if that may be in the sample.
    #[inline(always)]
    pub fn offer(&mut self, hash: u64, thing: impl FnOnce() -> T) {
        if hash > self.limit {
            return;
        }
        let thing = thing();
        match self.by_hash.get_mut(&hash) {
            Some(known) => known.join(thing),
            None => self.insert(hash, thing),
        }
    }

    #[cold]
    fn insert(&mut self, hash: u64, thing: T) {
        self.by_hash.insert(hash, thing);
        if self.by_hash.len() >= 2 * SIZE {
            self.trim();
        }
    }

    /// Drops all that is not in the sample.
    pub fn trim(&mut self) {
        if self.by_hash.len() > SIZE {
            let mut hashes: Vec<u64> = self.by_hash.keys().copied().collect();
            self.limit = *hashes.select_nth_unstable(SIZE - 1).1;
            self.by_hash.retain(|&hash, _| hash <= self.limit);
        }
    }

    /// Adds another task's sample.
    pub fn merge(&mut self, other: Self) {
        for (hash, thing) in other.by_hash {
            self.offer(hash, || thing);
        }
    }

    /// The sample, in order of the hashes.
    pub fn things(&self) -> Vec<T> {
        let mut all: Vec<(&u64, &T)> = self.by_hash.iter().collect();
        all.sort_unstable_by_key(|&(&hash, _)| hash);
        all.into_iter()
            .take(SIZE)
            .map(|(_, &thing)| thing)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    impl Joinable for u32 {
        fn join(&mut self, other: Self) {
            *self += other;
        }
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn it_has_every_row_of_the_least_hashes(rows in prop::collection::vec((0..3usize, 0..60u64), 0..300)) {
            let mut tasks: [LeastHashes<u32, 8>; 3] = Default::default();
            let mut expected = BTreeMap::new();
            for (task, hash) in rows {
                tasks[task].offer(hash, || 1);
                *expected.entry(hash).or_default() += 1;
            }
            let mut all = LeastHashes::default();
            for mut task in tasks {
                task.trim();
                all.merge(task);
            }
            prop_assert_eq!(all.things(), expected.into_values().take(8).collect::<Vec<u32>>());
        }
    }
}

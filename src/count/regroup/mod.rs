//! Brings each key's counts together: to check and copy a count table, to add up partial counts, or
//! to cut counts down to a span.

mod merge_counts;

use datafusion::error::Result as EngineResult;
pub use merge_counts::{Merge, MergeCounts};
use throng_core::time::{Clock, Window};

use super::ending::Ending;
use crate::exec::{Blueprint, Branch, Contents, InputTable, Plan, SignOff, Step, within};
use crate::input::{CountFormat, DataFile, KeyFormat, Tally};
use crate::store::Written;

/// Leaves one count for each key and bin.
///
/// ```text
/// the ending
///   MergeCountsExec
///     RepartitionExec: Hash(key)
///       SignOffExec
///         DataSourceExec: counts
/// ```
pub struct Regroup<'a, E> {
    pub files: Vec<DataFile>,
    pub format: CountFormat,
    /// Bins that start outside the window are left out.
    pub window: Window,
    pub merge: Merge,
    pub ending: &'a E,
}

impl<'a, E> Regroup<'a, E> {
    /// A step that adds up the counts which an earlier step wrote, in the bins that `window`
    /// touches.
    pub fn written(
        files: &[Written],
        keys: KeyFormat,
        clock: Clock,
        window: Window,
        ending: &'a E,
    ) -> Self {
        Self {
            files: to_read(files),
            format: stored_counts(keys, clock),
            window: from_whole_bin(window, clock),
            merge: Merge::Add,
            ending,
        }
    }
}

impl<E: Ending> Blueprint for Regroup<'_, E> {
    type Findings = (Tally, E::Findings);

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let keys = &self.format.keys.keys;
        let table = InputTable::new(Contents::Counts(self.format.clone()), &self.files, step)?;
        let counts = Branch::scan(&table, &within("bin_start", self.window))?
            .then(SignOff { keys: keys.clone() })
            .shuffle(&keys.names(), step)?
            .then(MergeCounts {
                keys: keys.clone(),
                merge: self.merge.clone(),
            });
        self.ending.end(counts, keys, step)
    }
}

/// Files that one step wrote, as the input of the next.
pub fn to_read(files: &[Written]) -> Vec<DataFile> {
    files.iter().map(|file| file.entry().into()).collect()
}

/// How to read counts that a step wrote, with bins on this clock.
pub fn stored_counts(keys: KeyFormat, clock: Clock) -> CountFormat {
    CountFormat {
        clock: Some(clock),
        ..CountFormat::stored(keys)
    }
}

/// A window of instants as a window of bins' starts, which has the start of its first bin too.
pub fn from_whole_bin(window: Window, clock: Clock) -> Window {
    Window {
        start: window.start.map(|start| clock.floor(start)),
        ..window
    }
}

//! What a task leaves in the store when it is done, and the check that all tasks together handled
//! every row exactly once.

use std::collections::BTreeMap;
use throng_core::time::Timestamp;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::input::{KeySurvey, Tally};
use crate::store::hash_rows;
use crate::store::{Written, at_once};
use throng_core::model::{Event, Feed, Totals};

/// Receipts that are read at once. Each may list every bin, so thousands would not fit in a client.
const RECEIPTS_AT_ONCE: usize = 16;

/// The bytes of a batch's own values, whatever it is a slice of.
pub fn bytes_of(batch: &RecordBatch) -> usize {
    let span = |offsets: &[i32]| (offsets[offsets.len() - 1] - offsets[0]) as usize + size_of_val(&offsets[1..]);
    let bytes = batch.columns().iter().map(|column| match column.data_type() {
        DataType::Utf8 => span(column.as_string::<i32>().value_offsets()),
        DataType::Binary => span(column.as_binary::<i32>().value_offsets()),
        DataType::FixedSizeBinary(width) => *width as usize * column.len(),
        other => other.primitive_width().unwrap_or_default() * column.len(),
    });
    bytes.sum()
}

/// Shuffled rows, summed in a way that depends neither on their order nor on their batches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    rows: u64,
    bytes: u64,
    checksum: u64,
}

impl Traffic {
    pub fn of(batch: &RecordBatch) -> Result<Self> {
        let checksum = hash_rows(batch.columns(), 0)?.into_iter().fold(0, u64::wrapping_add);
        Ok(Self { rows: batch.num_rows() as u64, bytes: bytes_of(batch) as u64, checksum })
    }

    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.bytes += other.bytes;
        self.checksum = self.checksum.wrapping_add(other.checksum);
    }
}

/// A task is known by its data, since the engine's partition numbers are local to a process.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TaskId {
    /// Before the shuffle: the number of its list of files.
    Map(u32),
    /// After it: the checksum of its rows. No other task has any of them.
    Reduce(u64),
}

impl TaskId {
    /// The id of the task that received this, if it is anything.
    pub fn of_receiver(traffic: Traffic) -> Option<Self> {
        (traffic.rows > 0).then_some(Self::Reduce(traffic.checksum))
    }

    /// A new name for a receipt of this task.
    pub fn file_name(self) -> String {
        let attempt = uuid::Uuid::new_v4().simple();
        match self {
            Self::Map(number) => format!("map{number}_{attempt}"),
            Self::Reduce(checksum) => format!("reduce{checksum}_{attempt}"),
        }
    }

    /// The task whose receipt has this name.
    pub fn of_file(name: &str) -> Option<Self> {
        let (task, _attempt) = name.split_once('_')?;
        match task.strip_prefix("map") {
            Some(number) => number.parse().ok().map(Self::Map),
            None => task.strip_prefix("reduce")?.parse().ok().map(Self::Reduce),
        }
    }
}

/// What a task leaves behind.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Receipt {
    /// What it sent to the shuffle, or received from it.
    pub traffic: Traffic,
    pub findings: Findings,
}

/// What tasks learned. Small: it grows with bins and files, never with rows or cells.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Findings {
    pub tally: Tally,
    pub survey: KeySurvey,
    pub files: Vec<Written>,
    /// By bin start in seconds.
    pub feed: BTreeMap<Timestamp, Feed>,
    /// Likewise, the sum of the hashes of the counts' rows.
    pub digests: BTreeMap<Timestamp, u64>,
    /// With `--hold`, each bin's total without the agents that were only held.
    pub unheld_totals: BTreeMap<Timestamp, u64>,
    pub busy_cells: Vec<i64>,
    pub models: ModelFindings,
    pub bytes_shuffled: u64,
    pub tasks_run_again: usize,
}

/// What the models found, for the summary.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ModelFindings {
    /// How many series have each.
    pub families: BTreeMap<String, u64>,
    pub statuses: BTreeMap<String, u64>,
    /// Of the series with counts in this run, those with no saved state and those with one.
    pub new_series: u64,
    pub continued_series: u64,
    /// By horizon.
    pub totals: BTreeMap<usize, Totals>,
    /// The strongest events, each with its series' label.
    pub strongest: Vec<(String, Event)>,
}

impl ModelFindings {
    const STRONGEST: usize = 5;

    /// Keeps an event if it is among the strongest.
    pub fn add_event(&mut self, label: String, event: Event) {
        self.strongest.push((label, event));
        self.strongest.sort_by(|(a, x), (b, y)| {
            y.strength().total_cmp(&x.strength()).then((a, x.first_bin).cmp(&(b, y.first_bin)))
        });
        self.strongest.truncate(Self::STRONGEST);
    }

    pub fn merge(&mut self, other: Self) {
        for (ours, theirs) in [(&mut self.families, other.families), (&mut self.statuses, other.statuses)] {
            theirs.into_iter().for_each(|(name, series)| *ours.entry(name).or_default() += series);
        }
        self.new_series += other.new_series;
        self.continued_series += other.continued_series;
        other.totals.into_iter().for_each(|(horizon, totals)| self.totals.entry(horizon).or_default().add(totals));
        other.strongest.into_iter().for_each(|(label, event)| self.add_event(label, event));
    }
}

impl Findings {
    pub(super) fn merge(&mut self, other: Self) -> Result<()> {
        self.tally.merge(other.tally);
        self.files.extend(other.files);
        other.feed.into_iter().for_each(|(start, feed)| self.feed.entry(start).or_default().add(feed));
        other
            .unheld_totals
            .into_iter()
            .for_each(|(start, total)| *self.unheld_totals.entry(start).or_default() += total);
        for (start, digest) in other.digests {
            let own = self.digests.entry(start).or_default();
            *own = own.wrapping_add(digest);
        }
        self.busy_cells.extend(other.busy_cells);
        self.models.merge(other.models);
        self.survey.merge(other.survey)
    }
}

/// Adds up a step's receipts, and fails unless they account for every task and row.
///
/// `receipts` are in order of task. Of a task that ran twice only one is read, so only its files are kept.
pub fn reconcile<F: Sync>(
    mut receipts: Vec<(TaskId, F)>,
    map_tasks: u32,
    read: impl Fn(&F) -> Result<Receipt> + Sync,
) -> Result<Findings> {
    let runs = receipts.len();
    receipts.dedup_by_key(|(id, _)| *id);
    let has_receipt = |task: u32| receipts.get(task as usize).is_some_and(|(id, _)| *id == TaskId::Map(task));
    if let Some(task) = (0..map_tasks).find(|&task| !has_receipt(task)) {
        return Err(Error::Io(format!("task {task} left no receipt")));
    }
    let mut all = Findings { tasks_run_again: runs - receipts.len(), ..Findings::default() };
    let mut sent = Traffic::default();
    let mut received = Traffic::default();
    for some in receipts.chunks(RECEIPTS_AT_ONCE) {
        let contents = at_once(some, |(_, file)| read(file))?;
        for ((id, _), receipt) in some.iter().zip(contents) {
            if matches!(id, TaskId::Map(_)) { &mut sent } else { &mut received }.add(receipt.traffic);
            all.merge(receipt.findings)?;
        }
    }
    if sent != received {
        let counts = format!("{} rows were sent, and {} arrived", sent.rows, received.rows);
        return Err(Error::Io(format!("the receipts do not match: {counts}")));
    }
    all.bytes_shuffled = sent.bytes;
    Ok(all)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use datafusion::arrow::array::Int64Array;

    use super::*;
    use crate::store::Keys;

    type Rows<'a> = &'a [[i64; 2]];

    fn traffic(rows: Rows) -> Traffic {
        let column = |at: usize| Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row[at]))) as _;
        Traffic::of(&RecordBatch::try_from_iter([("a", column(0)), ("b", column(1))]).unwrap()).unwrap()
    }

    /// The number of receipts that count, when two tasks send three rows and the second runs twice.
    fn outcome(maps: u32, reducers: &[Rows]) -> Result<u64> {
        let sent: [(u32, Rows); 3] = [(0, &[[1, 5], [2, 6]]), (1, &[[3, 7]]), (1, &[[3, 7]])];
        let sent = sent.map(|(task, rows)| (TaskId::Map(task), rows));
        let received = reducers.iter().map(|&rows| (TaskId::of_receiver(traffic(rows)).unwrap(), rows));
        let by_name = |(id, rows): (TaskId, _)| (TaskId::of_file(&id.file_name()).unwrap(), rows);
        let mut receipts: Vec<_> = sent.into_iter().chain(received).map(by_name).collect();
        receipts.sort();
        let read = |rows: &Rows| {
            let mut receipt = Receipt { traffic: traffic(rows), ..Receipt::default() };
            receipt.findings.tally.rows_read = 1;
            Ok(receipt)
        };
        reconcile(receipts, maps, read).map(|findings| findings.tally.rows_read)
    }

    #[test]
    fn a_task_that_ran_twice_counts_once() {
        assert_eq!(outcome(2, &[&[[3, 7], [1, 5]], &[[2, 6]], &[[2, 6]]]), Ok(4));
    }

    #[test]
    fn lost_doubled_or_mixed_up_rows_are_refused() {
        let wrong: [Rows; 4] = [
            &[[1, 5], [2, 6]],
            &[[1, 5], [2, 6], [3, 7], [3, 7]],
            &[[1, 5], [3, 7], [3, 7]],
            &[[1, 6], [2, 5], [3, 7]],
        ];
        for rows in wrong {
            assert!(outcome(2, &[rows]).unwrap_err().to_string().contains("do not match"), "{rows:?}");
        }
        assert_eq!(outcome(3, &[&[[1, 5], [2, 6], [3, 7]]]), Err(Error::Io("task 2 left no receipt".into())));
    }

    /// Two receipts that cannot be added up show how far reading had got when they were.
    #[test]
    fn receipts_are_added_up_as_they_are_read() {
        let reads = AtomicUsize::new(0);
        let read = |&task: &u32| {
            reads.fetch_add(1, Relaxed);
            let mut receipt = Receipt::default();
            receipt.findings.survey.keys = Some(Keys::counted(task == 500));
            Ok(receipt)
        };
        let error = reconcile((0..10_000).map(|task| (TaskId::Map(task), task)).collect(), 10_000, read).unwrap_err();
        assert!(error.to_string().contains("one kind at a time"));
        assert!((501..=500 + RECEIPTS_AT_ONCE).contains(&reads.into_inner()));
    }
}

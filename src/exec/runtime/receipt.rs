//! What a task leaves in the store when it is done, and the check that all tasks together handled
//! every row exactly once.

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use serde::{Deserialize, Serialize};

use super::{Findings, Reports};
use crate::error::{Error, Result};
use crate::store::{at_once, hash_rows};

/// Receipts that are read at once. Each may list every bin, so thousands would not fit in a client.
const RECEIPTS_AT_ONCE: usize = 16;

/// An operator's part in the receipts, which prove that every row crossed the shuffle once.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ShuffleRole {
    /// The operator sums up its output, which goes to the shuffle, and signs its task's receipt.
    Sends,
    /// The operator sums up its input, which comes from the shuffle.
    Receives,
    /// The operator is the top of its plan, and signs its task's receipt.
    Ends,
    /// The operator lies between two others.
    Passes,
}

/// The bytes of a batch's own values, whatever it is a slice of.
pub fn bytes_of(batch: &RecordBatch) -> usize {
    let span = |offsets: &[i32]| {
        (offsets[offsets.len() - 1] - offsets[0]) as usize + size_of_val(&offsets[1..])
    };
    let bytes = batch
        .columns()
        .iter()
        .map(|column| match column.data_type() {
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
        let checksum = hash_rows(batch.columns(), 0)?
            .into_iter()
            .fold(0, u64::wrapping_add);
        Ok(Self {
            rows: batch.num_rows() as u64,
            bytes: bytes_of(batch) as u64,
            checksum,
        })
    }

    pub fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.bytes += other.bytes;
        self.checksum = self.checksum.wrapping_add(other.checksum);
    }
}

/// A task's identity, which comes from its data, since the engine's partition numbers are local to
/// a process.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TaskId {
    /// A task before the shuffle, known by the number of its list of files.
    Map(u32),
    /// A task after the shuffle, known by the checksum of its rows. No other task has any of them.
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
    /// What the task sent to the shuffle, or received from it.
    pub traffic: Traffic,
    pub reports: Reports,
}

/// What the receipts of a step come to.
#[derive(Debug)]
pub struct Reconciled<F> {
    pub findings: F,
    pub bytes_shuffled: u64,
    pub tasks_run_again: usize,
}

/// Adds up a step's receipts, and fails unless they account for every task and row.
///
/// `receipts` are in order of task. Of a task that ran twice only one is read, so only its files
/// are kept.
pub fn reconcile<File: Sync, F: Findings>(
    mut receipts: Vec<(TaskId, File)>,
    map_tasks: u32,
    read: impl Fn(&File) -> Result<Receipt> + Sync,
) -> Result<Reconciled<F>> {
    let runs = receipts.len();
    receipts.dedup_by_key(|(id, _)| *id);
    let has_receipt = |task: u32| {
        receipts
            .get(task as usize)
            .is_some_and(|(id, _)| *id == TaskId::Map(task))
    };
    if let Some(task) = (0..map_tasks).find(|&task| !has_receipt(task)) {
        return Err(Error::Io(format!("task {task} left no receipt")));
    }

    let mut findings = F::default();
    let mut sent = Traffic::default();
    let mut received = Traffic::default();
    for some in receipts.chunks(RECEIPTS_AT_ONCE) {
        let contents = at_once(some, |(_, file)| read(file))?;
        for ((id, _), receipt) in some.iter().zip(contents) {
            match id {
                TaskId::Map(_) => sent.add(receipt.traffic),
                TaskId::Reduce(_) => received.add(receipt.traffic),
            }
            findings.gather(&receipt.reports)?;
        }
    }

    if sent != received {
        let counts = format!(
            "{} rows were sent, and {} arrived",
            sent.rows, received.rows
        );
        return Err(Error::Io(format!("the receipts do not match: {counts}")));
    }
    Ok(Reconciled {
        findings,
        bytes_shuffled: sent.bytes,
        tasks_run_again: runs - receipts.len(),
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use datafusion::arrow::array::Int64Array;

    use super::*;
    use crate::input::{KeySurvey, Tally};
    use crate::store::Keys;

    type Rows<'a> = &'a [[i64; 2]];

    fn traffic(rows: Rows) -> Traffic {
        let column =
            |at: usize| Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row[at]))) as _;
        Traffic::of(&RecordBatch::try_from_iter([("a", column(0)), ("b", column(1))]).unwrap())
            .unwrap()
    }

    /// The number of receipts that count, when two tasks send three rows and the second runs twice.
    fn outcome(maps: u32, reducers: &[Rows]) -> Result<u64> {
        let sent: [(u32, Rows); 3] = [(0, &[[1, 5], [2, 6]]), (1, &[[3, 7]]), (1, &[[3, 7]])];
        let sent = sent.map(|(task, rows)| (TaskId::Map(task), rows));
        let received = reducers
            .iter()
            .map(|&rows| (TaskId::of_receiver(traffic(rows)).unwrap(), rows));
        let by_name = |(id, rows): (TaskId, _)| (TaskId::of_file(&id.file_name()).unwrap(), rows);
        let mut receipts: Vec<_> = sent.into_iter().chain(received).map(by_name).collect();
        receipts.sort();
        let read = |rows: &Rows| {
            let mut receipt = Receipt {
                traffic: traffic(rows),
                ..Receipt::default()
            };
            let tally = Tally {
                rows_read: 1,
                ..Tally::default()
            };
            receipt.reports.add(&tally)?;
            Ok(receipt)
        };
        reconcile(receipts, maps, read).map(|all: Reconciled<Tally>| all.findings.rows_read)
    }

    #[test]
    fn a_task_that_ran_twice_counts_once() {
        assert_eq!(
            outcome(2, &[&[[3, 7], [1, 5]], &[[2, 6]], &[[2, 6]]]),
            Ok(4)
        );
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
            assert!(
                outcome(2, &[rows])
                    .unwrap_err()
                    .to_string()
                    .contains("do not match"),
                "{rows:?}"
            );
        }
        assert_eq!(
            outcome(3, &[&[[1, 5], [2, 6], [3, 7]]]),
            Err(Error::Io("task 2 left no receipt".into()))
        );
    }

    /// Two receipts that cannot be added up show how far reading had got when they were.
    #[test]
    fn receipts_are_added_up_as_they_are_read() {
        let reads = AtomicUsize::new(0);
        let read = |&task: &u32| {
            reads.fetch_add(1, Relaxed);
            let mut receipt = Receipt::default();
            receipt.reports.add(&KeySurvey {
                keys: Some(Keys::counted(task == 500)),
                ..KeySurvey::default()
            })?;
            Ok(receipt)
        };
        let receipts = (0..10_000).map(|task| (TaskId::Map(task), task)).collect();
        let error = reconcile::<_, KeySurvey>(receipts, 10_000, read).unwrap_err();
        assert!(error.to_string().contains("one kind at a time"));
        assert!((501..=500 + RECEIPTS_AT_ONCE).contains(&reads.into_inner()));
    }
}

//! What a task leaves in the store when it is done, and the check that all tasks together handled
//! every row exactly once.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::input::{KeySurvey, Tally};
use crate::model::{Event, Feed, Totals};
use crate::store::Written;

/// Shuffled data, summed in a way that does not depend on its order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub blocks: u64,
    pub bytes: u64,
    checksum: u64,
}

impl Traffic {
    pub fn of(block: &[u8]) -> Self {
        Self { blocks: 1, bytes: block.len() as u64, checksum: xxhash_rust::xxh3::xxh3_64(block) }
    }

    pub fn add(&mut self, other: Self) {
        self.blocks += other.blocks;
        self.bytes += other.bytes;
        self.checksum = self.checksum.wrapping_add(other.checksum);
    }
}

/// A task is known by its data, since the engine's partition numbers are local to the task.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum TaskId {
    Map(u32),
    /// The least route among its blocks.
    Reduce(u32),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Receipt {
    pub id: TaskId,
    /// What a map task sent, or a reduce task received.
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
    pub feed: BTreeMap<i64, Feed>,
    pub busy_cells: Vec<i64>,
    pub models: ModelFindings,
    pub bytes_shuffled: u64,
    pub tasks_run_again: usize,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ModelFindings {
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

    pub fn add_event(&mut self, label: String, event: Event) {
        self.strongest.push((label, event));
        self.strongest.sort_by(|(a, x), (b, y)| {
            y.strength().total_cmp(&x.strength()).then((a, x.first_bin).cmp(&(b, y.first_bin)))
        });
        self.strongest.truncate(Self::STRONGEST);
    }

    fn merge(&mut self, other: Self) {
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
    fn merge(&mut self, other: Self) -> Result<()> {
        self.tally.merge(other.tally);
        self.files.extend(other.files);
        other.feed.into_iter().for_each(|(start, feed)| self.feed.entry(start).or_default().add(feed));
        self.busy_cells.extend(other.busy_cells);
        self.models.merge(other.models);
        self.survey.merge(other.survey)
    }
}

/// Keeps one receipt for each task, since a task that ran twice leaves two.
pub fn reconcile(receipts: Vec<Receipt>, map_tasks: usize) -> Result<Findings> {
    let runs = receipts.len();
    let once: BTreeMap<TaskId, Receipt> = receipts.into_iter().map(|receipt| (receipt.id, receipt)).collect();
    if let Some(task) = (0..map_tasks as u32).find(|&task| !once.contains_key(&TaskId::Map(task))) {
        return Err(Error::Io(format!("task {task} left no receipt")));
    }
    let (mut all, mut sent, mut received) = (Findings::default(), Traffic::default(), Traffic::default());
    all.tasks_run_again = runs - once.len();
    for receipt in once.into_values() {
        if matches!(receipt.id, TaskId::Map(_)) { &mut sent } else { &mut received }.add(receipt.traffic);
        all.merge(receipt.findings)?;
    }
    if sent != received {
        let (sent, received) = (sent.blocks, received.blocks);
        return Err(Error::Io(format!(
            "the receipts do not match: {sent} blocks of rows were sent, and {received} arrived"
        )));
    }
    all.bytes_shuffled = sent.bytes;
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn receipt(id: TaskId, blocks: &[&str]) -> Receipt {
        let mut receipt = Receipt { id, traffic: Traffic::default(), findings: Findings::default() };
        blocks.iter().for_each(|block| receipt.traffic.add(Traffic::of(block.as_bytes())));
        receipt.findings.tally.rows_read = 1;
        receipt
    }

    fn outcome(maps: usize, reducers: &[(u32, &[&str])]) -> Result<u64> {
        let sent =
            [receipt(TaskId::Map(0), &["a", "b"]), receipt(TaskId::Map(1), &["c"]), receipt(TaskId::Map(1), &["c"])];
        let received = reducers.iter().map(|&(route, blocks)| receipt(TaskId::Reduce(route), blocks));
        reconcile(sent.into_iter().chain(received).collect(), maps).map(|findings| findings.tally.rows_read)
    }

    #[test]
    fn a_task_that_ran_twice_counts_once() {
        assert_eq!(outcome(2, &[(0, &["c", "a"]), (7, &["b"]), (7, &["b"])]), Ok(4));
    }

    #[test]
    fn lost_doubled_or_swapped_blocks_are_refused() {
        for blocks in [&["a", "b"][..], &["a", "b", "c", "c"], &["a", "c", "c"]] {
            assert!(outcome(2, &[(0, blocks)]).unwrap_err().to_string().contains("do not match"), "{blocks:?}");
        }
        assert_eq!(outcome(3, &[(0, &["a", "b", "c"])]), Err(Error::Io("task 2 left no receipt".into())));
    }
}

//! Brings each key's counts together: to check and copy a count table, to add up partial counts,
//! or to cut counts down to a span.

use serde::{Deserialize, Serialize};

use super::Counted;
use super::counted::CountSink;
use crate::error::{Result, refuse};
use crate::grid::Grid;
use crate::input::{BinGrid, CountBatch, CountReader, KeyReader, Piece, Skip, TimeOptions};
use crate::plan::Findings;
use crate::plan::shuffle::{Load, Outbox, Sender, Spool, hash_bytes};
use crate::plan::task::Task;
use crate::store::Keys;
use crate::time::{Clock, DAY, MICROS, Window, utc_text};

const LOAD_BYTES: usize = 1 << 20;
const NULL: i64 = -1;

/// What to do with two rows for one key and bin.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Merge {
    Add,
    /// Fail, naming this input.
    Refuse(String),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Regroup {
    pub keys: Keys,
    pub grid: Option<Grid>,
    pub clock: Clock,
    pub times: TimeOptions,
    pub time_column: Option<String>,
    /// Bins that start outside it are left out.
    pub window: Window,
    pub merge: Merge,
    pub counted: Counted,
}

impl Regroup {
    pub(super) fn map(&self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<Findings> {
        let mut reader = CountReader::new(pieces, &self.times, &self.time_column);
        let (mut keys, mut grid, mut outbox) =
            (KeyReader::new(&self.keys, self.grid), BinGrid::new(self.clock), Outbox::new(sender));
        let (window, mut batch, mut hashes, mut kept) =
            (self.window.range(), CountBatch::default(), Vec::new(), Vec::new());
        while reader.next_batch(&mut keys, Some(&mut grid), &mut batch)? {
            task.proceed()?;
            hashes.extend((hashes.len()..keys.names.count()).map(|key| hash_bytes(keys.names.get(key as u32))));
            kept.clear();
            for ((&key, &start), &count) in batch.keys.iter().zip(&batch.starts).zip(&batch.counts) {
                if window.contains(&start) {
                    outbox.push(
                        hashes[key as usize],
                        key,
                        [start / MICROS, if count.is_nan() { NULL } else { count as i64 }],
                    );
                    kept.push(start);
                } else if start < window.start {
                    reader.tally.latest_early = reader.tally.latest_early.max(Some(start));
                    reader.tally.skip(Skip::BeforeStart, 1);
                } else {
                    reader.tally.skip(Skip::AfterEnd, 1);
                }
            }
            reader.tally.days.add(&kept);
            outbox.send_if_full(&keys.names, sender)?;
            if keys.names.is_large() {
                outbox.send(&std::mem::take(&mut keys.names), sender)?;
                hashes.clear();
            }
        }
        outbox.send(&keys.names, sender)?;
        Ok(Findings { tally: reader.tally, ..Findings::default() })
    }

    pub(super) fn reduce(&self, spool: Spool, task: &mut Task) -> Result<Findings> {
        let mut sink = CountSink::new(&self.counted, &self.keys, &task.folder);
        let slice_of = |key: &[u8], _: Option<&[i64; 2]>| Some(hash_bytes(key));
        spool.for_each_load(LOAD_BYTES, slice_of, |load: &mut Load<2>| {
            task.proceed()?;
            for (name, rows) in load.by_name().iter() {
                let key = load.names.get(name);
                if let (Merge::Refuse(input), Some(pair)) = (&self.merge, rows.windows(2).find(|pair| pair[0][0] == pair[1][0])) {
                    let mut counts = [pair[0][1], pair[1][1]];
                    counts.sort_unstable();
                    let [a, b] = counts.map(|count| if count == NULL { "null".into() } else { count.to_string() });
                    let (label, start) = (self.keys.label(key, None), utc_text(pair[0][0] * MICROS));
                    let zone = self.times.zone;
                    let hint = match zone.offset(pair[0][0] - DAY) == zone.offset(pair[0][0] + DAY) {
                        true => "",
                        false => ", or, since the clocks change then, write the times with their offsets",
                    };
                    refuse!("{input} has a repeated key: {label} at {start} has the counts {a} and {b}; keep one row for each key and bin{hint}");
                }
                let bins = rows.chunk_by(|a, b| a[0] == b[0]);
                sink.add(key, bins.map(|rows| (rows[0][0], u64::try_from(rows.iter().map(|row| row[1]).sum::<i64>()).ok())))?;
            }
            Ok(())
        })?;
        sink.finish()
    }
}

//! The count: distinct agents in each cell and bin.
//!
//! A row of the shuffle is an agent, a cell, a stretch of 64 bins, and a bit for each bin in which
//! the agent was there. Nearly every ping only sets a bit in the row that its agent has open, so
//! repeats never reach a hash table.

use serde::{Deserialize, Serialize};

use super::counted::CountSink;
use super::{Cells, Counted};
use crate::error::Result;
use crate::input::{Names, Piece, PingReader, Pings};
use crate::plan::Findings;
use crate::plan::shuffle::{Load, Outbox, Row, Sender, Spool, hash_number};
use crate::plan::task::Task;
use crate::plan::udf::GridFunction;
use crate::store::Keys;
use crate::time::{Binner, Clock, Found, bins_in};

/// A load this small is sorted within the processor's cache.
const LOAD_BYTES: usize = 512 << 10;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Visits {
    pub pings: Pings,
    pub clock: Clock,
    pub cells: Cells,
    pub counted: Counted,
}

#[derive(Clone, Copy, Default)]
struct Stay {
    cell: i64,
    stretch: i64,
    bins: u64,
}

/// Each agent's last two cells, the latest first. GPS noise makes an agent near an edge flit between two.
struct OpenStays<'a> {
    by_agent: Vec<[Stay; 2]>,
    outbox: Outbox<3>,
    cells: &'a Cells,
}

impl OpenStays<'_> {
    #[inline]
    fn visit(&mut self, agent: u32, cell: i64, bin: &Found) {
        let [latest, earlier] = &mut self.by_agent[agent as usize];
        if (latest.cell == cell) & (latest.stretch == bin.stretch) {
            latest.bins |= bin.bit;
        } else if (earlier.cell == cell) & (earlier.stretch == bin.stretch) {
            earlier.bins |= bin.bit;
            std::mem::swap(latest, earlier);
        } else {
            let opened = Stay { cell, stretch: bin.stretch, bins: bin.bit };
            let closed = std::mem::replace(earlier, std::mem::replace(latest, opened));
            self.close(agent, closed);
        }
    }

    fn close(&mut self, agent: u32, stay: Stay) {
        if stay.bins != 0 {
            self.cells.holding(stay.cell, |cell| {
                self.outbox.push(hash_number(cell), agent, [cell, stay.stretch, stay.bins as i64])
            });
        }
    }

    fn send_all(&mut self, names: &Names, sender: &mut Sender) -> Result<()> {
        for (agent, stays) in (0..).zip(std::mem::take(&mut self.by_agent)) {
            stays.into_iter().for_each(|stay| self.close(agent, stay));
        }
        self.outbox.send(names, sender)
    }
}

impl Visits {
    pub(super) fn map(&self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<Findings> {
        let mut reader = PingReader::new(&self.pings, pieces);
        let mut open = OpenStays { by_agent: Vec::new(), outbox: Outbox::new(sender), cells: &self.cells };
        let (mut binner, mut bin, mut cells) = (Binner::new(self.clock), Found::default(), Vec::new());
        while let Some(batch) = reader.next_batch()? {
            task.proceed()?;
            GridFunction::locate(
                self.cells.grid,
                batch.lat.values(),
                batch.lon.values(),
                self.cells.levels.finest,
                &mut cells,
            );
            open.by_agent.resize(batch.names.count(), Default::default());
            for ((&agent, &cell), &time) in batch.agents.iter().zip(&cells).zip(&batch.times) {
                if !bin.holds(time) {
                    bin = binner.find(time);
                }
                open.visit(agent, cell, &bin);
            }
            open.outbox.send_if_full(reader.names(), sender)?;
            if reader.knows_many_agents() {
                open.send_all(reader.names(), sender)?;
                reader.forget_agents();
            }
        }
        open.send_all(reader.names(), sender)?;
        Ok(Findings { tally: reader.tally, ..Findings::default() })
    }

    pub(super) fn reduce(&self, spool: Spool, task: &mut Task) -> Result<Findings> {
        let keys = Keys::integers(Keys::CELL);
        let mut sink = CountSink::new(&self.counted, &keys, &task.folder);
        let slice_of =
            |_: &[u8], fields: Option<&[i64; 3]>| fields.map(|&[cell, stretch, _]| hash_number(cell ^ stretch));
        // For each agent, the group in which it was last met, and its bins there.
        let (mut met, mut group_number) = (Vec::new(), 0u64);
        spool.for_each_load(LOAD_BYTES, slice_of, |load: &mut Load<3>| {
            task.proceed()?;
            met.resize(met.len().max(load.names.count()), (0, 0));
            let place = |row: &Row<3>| (row.fields[0], row.fields[1]);
            load.rows.sort_unstable_by_key(place);
            for group in load.rows.chunk_by(|a, b| place(a) == place(b)) {
                group_number += 1;
                let (mut counts, mut occupied) = ([0; 64], 0);
                for row in group {
                    let (last_group, bins) = &mut met[row.name as usize];
                    let before = if *last_group == group_number { *bins } else { 0 };
                    (*last_group, *bins) = (group_number, before | row.fields[2] as u64);
                    occupied |= *bins;
                    bins_in(0, *bins & !before, self.clock.width).for_each(|(at, _)| counts[at] += 1);
                }
                let (cell, stretch) = place(&group[0]);
                sink.add(
                    &cell.to_le_bytes(),
                    bins_in(stretch, occupied, self.clock.width).map(|(at, start)| (start, Some(counts[at]))),
                )?;
            }
            Ok(())
        })?;
        sink.finish()
    }
}

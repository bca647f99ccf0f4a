//! One position for each agent and bin, for `--position` and for flows.
//!
//! The shuffle is by agent, so the result is partial counts, which a second step adds up by key.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::counted::CountSink;
use super::{Cells, Counted};
use crate::error::Result;
use crate::grid::Point;
use crate::input::{Names, Piece, PingReader, Pings, Skip};
use crate::plan::Findings;
use crate::plan::shuffle::{Load, Outbox, Sender, Spool, hash_bytes};
use crate::plan::task::Task;
use crate::plan::udf::GridFunction;
use crate::store::Keys;
use crate::time::{Binner, Clock, Found, MICROS};

const LOAD_BYTES: usize = 32 << 20;
/// A unit vector's parts are summed as pairs of integers of this many steps, so the order of
/// summing cannot change the mean.
const STEPS: f64 = (1u64 << 30) as f64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Position {
    All,
    First,
    Last,
    Mean,
}

/// A bin's start, then either a ping's time, latitude and longitude, or the sums for a mean.
type Fix = [i64; 7];

/// A float's bits, in an order that is the floats' own. It is its own inverse.
fn ordered(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

impl Position {
    fn fix(self, start: i64, time: i64, lat: f64, lon: f64) -> Fix {
        if self != Self::Mean {
            // Adding zero makes -0.0 plain zero.
            return [
                start,
                time,
                ordered((lat + 0.0).to_bits() as i64),
                ordered((lon + 0.0).to_bits() as i64),
                0,
                0,
                0,
            ];
        }
        let ((z, radius), (sin, cos)) = (libm::sincos(lat.to_radians()), libm::sincos(lon.to_radians()));
        let [x, y, z] = [radius * cos, radius * sin, z].map(|part| {
            let whole = (part * STEPS) as i64;
            [whole, ((part * STEPS - whole as f64) * STEPS) as i64]
        });
        [start, x[0], x[1], y[0], y[1], z[0], z[1]]
    }

    /// Pings at one instant are told apart by latitude and then longitude, never by row order.
    fn join(self, a: Fix, b: Fix) -> Fix {
        match self {
            Self::Mean => std::array::from_fn(|at| if at == 0 { a[0] } else { a[at] + b[at] }),
            Self::First => a.min(b),
            _ => a.max(b),
        }
    }

    fn point(self, fix: Fix) -> Point {
        if self != Self::Mean {
            return Point { lat: f64::from_bits(ordered(fix[2]) as u64), lon: f64::from_bits(ordered(fix[3]) as u64) };
        }
        let [x, y, z] = [1, 3, 5].map(|at| fix[at] as f64 + fix[at + 1] as f64 / STEPS);
        // Rounding to a micrometre gives an agent that stood still its own coordinates back.
        let degrees = |radians: f64| (radians.to_degrees() * 1e11).round() / 1e11;
        Point { lat: degrees(libm::atan2(z, libm::hypot(x, y))), lon: degrees(libm::atan2(y, x)) }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Positions {
    pub pings: Pings,
    pub clock: Clock,
    pub cells: Cells,
    pub position: Position,
    pub flows: bool,
    /// Pings before this instant are read only to give flows their origins.
    pub lead_in_ends: i64,
}

impl Positions {
    pub(super) fn map(&self, pieces: Vec<Piece>, task: &mut Task, sender: &mut Sender) -> Result<Findings> {
        let (mut reader, mut outbox) = (PingReader::new(&self.pings, pieces), Outbox::<7>::new(sender));
        let (mut binner, mut bin, mut open) = (Binner::new(self.clock), Found::default(), Vec::<Option<Fix>>::new());
        let close = |outbox: &mut Outbox<7>, names: &Names, agent: u32, fix: Option<Fix>| {
            fix.into_iter().for_each(|fix| outbox.push(hash_bytes(names.get(agent)), agent, fix));
        };
        let (mut lead_in_rows, mut latest_early, mut more) = (0, None, true);
        while more {
            task.proceed()?;
            match reader.next_batch()? {
                None => more = false,
                Some(batch) => {
                    open.resize(batch.names.count(), None);
                    for (row, (&agent, &time)) in batch.agents.iter().zip(&batch.times).enumerate() {
                        if !bin.holds(time) {
                            bin = binner.find(time);
                        }
                        if time < self.lead_in_ends {
                            (lead_in_rows, latest_early) = (lead_in_rows + 1, latest_early.max(Some(time)));
                        }
                        let fix = self.position.fix(bin.start(), time, batch.lat.value(row), batch.lon.value(row));
                        match &mut open[agent as usize] {
                            Some(held) if held[0] == fix[0] => *held = self.position.join(*held, fix),
                            other => close(&mut outbox, batch.names, agent, other.replace(fix)),
                        }
                    }
                }
            }
            outbox.send_if_full(reader.names(), sender)?;
            if !more || reader.knows_many_agents() {
                (0..).zip(open.drain(..)).for_each(|(agent, fix)| close(&mut outbox, reader.names(), agent, fix));
                outbox.send(reader.names(), sender)?;
                reader.forget_agents();
            }
        }
        let mut tally = reader.tally;
        tally.skip(Skip::BeforeStart, lead_in_rows);
        tally.latest_early = tally.latest_early.max(latest_early);
        Ok(Findings { tally, ..Findings::default() })
    }

    pub(super) fn reduce(&self, spool: Spool, task: &mut Task) -> Result<Findings> {
        let keys = Keys::integers(if self.flows { Keys::FLOW } else { Keys::CELL });
        let mut sink = CountSink::new(&Counted::Table, &keys, &task.folder);
        let (mut binner, mut cells) = (Binner::new(self.clock), Vec::new());
        let slice_of = |agent: &[u8], _: Option<&Fix>| Some(hash_bytes(agent));
        spool.for_each_load(LOAD_BYTES, slice_of, |load: &mut Load<7>| {
            let mut counts: HashMap<([i64; 2], i64), u64> = HashMap::new();
            for (_, fixes) in load.by_name().iter() {
                task.proceed()?;
                let joined = fixes
                    .chunk_by(|a, b| a[0] == b[0])
                    .filter_map(|bin| bin.iter().copied().reduce(|a, b| self.position.join(a, b)));
                let (starts, (lat, lon)): (Vec<i64>, (Vec<f64>, Vec<f64>)) = joined
                    .map(|fix| (fix[0], self.position.point(fix)))
                    .map(|(start, at)| (start, (at.lat, at.lon)))
                    .unzip();
                GridFunction::locate(self.cells.grid, &lat, &lon, self.cells.levels.finest, &mut cells);
                // The last bin's end, and the cell that the agent was in.
                let mut before = None;
                for (&start, &finest) in starts.iter().zip(&cells) {
                    self.cells.holding(finest, |cell| {
                        let key = match before.replace((binner.find(start * MICROS).to / MICROS, cell)) {
                            _ if !self.flows => [cell, 0],
                            Some((end, origin)) if end == start => [origin, cell],
                            _ => return,
                        };
                        *counts.entry((key, start)).or_default() += 1;
                    });
                }
            }
            let mut counts: Vec<_> = counts.into_iter().collect();
            counts.sort_unstable();
            for run in counts.chunk_by(|a, b| a.0.0 == b.0.0) {
                let key = run[0].0.0.map(i64::to_le_bytes);
                sink.add(
                    key[..keys.0.len()].as_flattened(),
                    run.iter().map(|&((_, start), count)| (start, Some(count))),
                )?;
            }
            Ok(())
        })?;
        sink.finish()
    }
}

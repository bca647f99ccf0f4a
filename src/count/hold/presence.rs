//! `PresenceExec`: each agent's sightings to its stays, with the bins into which it is held.
//!
//! An agent's stays are whole and distinct here, so they leave without its id. A second step adds
//! them up by cell.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::error::Result as EngineResult;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use throng_core::time::{BinWidth, Binner, Clock, Seconds, Timestamp, bins_in};

use super::sightings::Sighting;
use crate::count::agents::{Numbered, mix_pair};
use crate::count::places::{NOWHERE, Nesting};
use crate::error::Result;
use crate::exec::columns::{field, integer_column};
use crate::exec::{Attached, Finding, Grouping, Operator, Pipe, ShuffleRole, Spool};
use crate::input::{AgentId, agent_bytes};
use crate::store::hash_rows;

const BATCH_ROWS: usize = 1 << 15;

/// The sum of each bin's counts without the agents that were only held, by the bin's start.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct UnheldTotals(BTreeMap<Timestamp, u64>);

impl UnheldTotals {
    /// The total of the bin with this start.
    pub fn of(&self, start: Timestamp) -> u64 {
        self.0.get(&start).copied().unwrap_or_default()
    }
}

impl Finding for UnheldTotals {
    const NAME: &str = "unheld totals";

    fn merge(&mut self, other: Self) -> Result<()> {
        for (start, total) in other.0 {
            *self.0.entry(start).or_default() += total;
        }
        Ok(())
    }
}

/// Follows each agent through its sightings, and reports the [`UnheldTotals`].
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Presence {
    pub clock: Clock,
    pub nesting: Attached<Nesting>,
    pub hold: Seconds,
    /// Pings before this instant count only in the bins that they are held into.
    pub lead_in_ends: Timestamp,
}

impl fmt::Display for Presence {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "(cell, stretch, bins), each agent's latest ping held for {}",
            self.hold
        )
    }
}

impl Operator for Presence {
    const NAME: &str = "PresenceExec";
    const ROLE: ShuffleRole = ShuffleRole::Receives;

    fn schema(&self) -> Schema {
        Schema::new(
            ["cell", "stretch", "bins"]
                .map(|name| field(name, DataType::Int64))
                .to_vec(),
        )
    }

    async fn run(self, pipe: &mut Pipe) -> EngineResult<()> {
        let nesting = pipe.task.shared(&self.nesting)?;
        let mut load = SightingLoad::new(self.clock);
        let mut spool = Spool::fill(pipe, &load).await?;
        let mut binner = Binner::new(self.clock);
        let mut stays = Vec::new();
        let mut output = StayRows::default();
        while spool.load(&mut load, pipe).await? {
            pipe.track_memory(load.bytes());
            let (mut sightings, ends) = load.take_by_agent();
            let mut start = 0;
            for end in ends {
                let own = &mut sightings[std::mem::replace(&mut start, end)..end];
                own.sort_unstable_by(Sighting::order);
                self.follow(own, &nesting, &mut binner, &mut stays);
                output.add(&mut stays);
                if output.cells.len() >= BATCH_ROWS {
                    pipe.emit(output.take()).await?;
                }
            }
        }
        pipe.emit(output.take()).await?;
        Ok(pipe.task.report(&output.unheld_totals(self.clock.width))?)
    }
}

/// One agent in one cell, during a stretch of 64 bins.
#[derive(Clone, Copy)]
struct HeldStay {
    cell: i64,
    /// The start of the stretch.
    stretch: Timestamp,
    bins: u64,
    /// The bins among `bins` in which the agent has a ping there.
    pinged: u64,
}

impl HeldStay {
    /// Takes in another, if that is in the same cell and stretch.
    #[inline(always)]
    fn absorb(&mut self, other: &Self) -> bool {
        let is_same = (self.cell == other.cell) & (self.stretch == other.stretch);
        if is_same {
            self.bins |= other.bins;
            self.pinged |= other.pinged;
        }
        is_same
    }
}

impl Presence {
    /// Adds the stays of one agent's sightings, which are in order.
    fn follow(
        &self,
        sightings: &[Sighting],
        nesting: &Nesting,
        binner: &mut Binner,
        stays: &mut Vec<HeldStay>,
    ) {
        let mut pings = sightings.chunk_by(|a, b| a.order(b).is_eq()).peekable();
        while let Some(ping) = pings.next() {
            let time = ping[0].time;
            let next = pings.peek().map_or(Timestamp::MAX, |next| next[0].time);
            // It is the latest ping at every start of a bin from its time up to this.
            let until = (time + self.hold).min(next.just_before());
            let own = binner.search(time);
            let pinged = if time >= self.lead_in_ends {
                own.bit
            } else {
                0
            };
            let is_held_in_its_own = time == own.start && until >= time;
            for sighting in ping.iter().filter(|sighting| sighting.cell != NOWHERE) {
                nesting.for_each_counted(sighting.cell, |cell| {
                    let mut add = |stay: HeldStay| {
                        if !stays.last_mut().is_some_and(|last| last.absorb(&stay)) {
                            stays.push(stay);
                        }
                    };
                    add(HeldStay {
                        cell,
                        stretch: own.stretch,
                        bins: if is_held_in_its_own { own.bit } else { pinged },
                        pinged,
                    });
                    let mut bin = own;
                    while bin.end <= until {
                        bin = binner.search(bin.end);
                        add(HeldStay {
                            cell,
                            stretch: bin.stretch,
                            bins: bin.bit,
                            pinged: 0,
                        });
                    }
                });
            }
        }
    }
}

/// The next batch of output, and the totals so far without the holds.
#[derive(Default)]
struct StayRows {
    cells: Vec<i64>,
    stretches: Vec<i64>,
    bins: Vec<i64>,
    /// The total without the holds, for each bin of each stretch.
    unheld: HashMap<Timestamp, [u64; 64]>,
}

impl StayRows {
    /// Empties one agent's stays, and adds one for each cell and stretch among them.
    fn add(&mut self, stays: &mut Vec<HeldStay>) {
        stays.sort_unstable_by_key(|stay| (stay.stretch, stay.cell));
        stays.dedup_by(|later, kept| kept.absorb(later));
        for stretch in stays.chunk_by(|a, b| a.stretch == b.stretch) {
            let totals = self.unheld.entry(stretch[0].stretch).or_insert([0; 64]);
            for stay in stretch.iter().filter(|stay| stay.bins != 0) {
                self.cells.push(stay.cell);
                self.stretches.push(stay.stretch.micros());
                self.bins.push(stay.bins as i64);
                let mut left = stay.pinged;
                while left != 0 {
                    totals[left.trailing_zeros() as usize] += 1;
                    left &= left - 1;
                }
            }
        }
        stays.clear();
    }

    fn unheld_totals(&self, width: BinWidth) -> UnheldTotals {
        let mut by_bin = BTreeMap::new();
        for (&stretch, totals) in &self.unheld {
            for (place, start) in
                bins_in(stretch, u64::MAX, width).filter(|&(place, _)| totals[place] > 0)
            {
                *by_bin.entry(start).or_default() += totals[place];
            }
        }
        UnheldTotals(by_bin)
    }

    fn take(&mut self) -> Vec<ArrayRef> {
        let columns = [&mut self.cells, &mut self.stretches, &mut self.bins];
        columns
            .map(|column| {
                integer_column(std::mem::replace(
                    column,
                    Vec::with_capacity(BATCH_ROWS + 64),
                ))
            })
            .into()
    }
}

/// The sightings of some agents.
struct SightingLoad {
    binner: Binner,
    agents: Numbered<AgentId>,
    /// The sightings, each with its agent's number.
    rows: Vec<(u32, Sighting)>,
    /// How many rows the last compacting left.
    compacted: usize,
}

#[inline(always)]
fn agent_hash(agent: &AgentId) -> u64 {
    mix_pair(*agent as u64, (*agent >> 64) as u64)
}

impl SightingLoad {
    fn new(clock: Clock) -> Self {
        Self {
            binner: Binner::new(clock),
            agents: Numbered::default(),
            rows: Vec::new(),
            compacted: 0,
        }
    }

    /// The memory in use, with the copy that [`Self::take_by_agent`] makes.
    fn bytes(&self) -> usize {
        self.agents.bytes()
            + self.rows.capacity() * size_of::<(u32, Sighting)>()
            + self.rows.len() * size_of::<Sighting>()
    }

    /// Leaves only the latest sighting of each agent, cell and slot.
    fn compact(&mut self) {
        let Self { rows, binner, .. } = self;
        rows.sort_unstable_by(|(a, x), (b, y)| {
            (a, x.cell).cmp(&(b, y.cell)).then_with(|| y.order(x))
        });
        let mut key =
            |(agent, own): &(u32, Sighting)| (*agent, own.cell, own.slot(&binner.find(own.time)));
        rows.dedup_by(|earlier, kept| key(earlier) == key(kept));
        self.compacted = rows.len();
    }

    /// Empties the load. Returns each agent's sightings in turn, and where each agent's end.
    fn take_by_agent(&mut self) -> (Vec<Sighting>, Vec<usize>) {
        // Each agent's entry goes from its size to its start, and is then moved to its end.
        let mut ends = vec![0; self.agents.values.len()];
        self.rows
            .iter()
            .for_each(|(agent, _)| ends[*agent as usize] += 1);
        ends.iter_mut()
            .fold(0, |start, end| start + std::mem::replace(end, start));
        let mut sightings = vec![Sighting::default(); self.rows.len()];
        for (agent, sighting) in self.rows.drain(..) {
            sightings[ends[agent as usize]] = sighting;
            ends[agent as usize] += 1;
        }
        self.agents.clear();
        self.compacted = 0;
        (sightings, ends)
    }
}

impl Grouping for SightingLoad {
    const LOAD_BYTES: usize = 512 << 10;
    const LARGEST_LOAD_BYTES: usize = 16 << 20;

    fn hashes(&self, rows: &RecordBatch, round: u64) -> Result<Vec<u64>> {
        hash_rows([rows.column(1)], round)
    }

    fn add(&mut self, batch: &RecordBatch, rows: Range<usize>) -> Result<()> {
        let agents = agent_bytes(batch.column(1));
        let sighting_at = Sighting::reader(batch);
        self.agents.make_room(rows.len(), agent_hash);
        for row in rows {
            let agent = AgentId::from_le_bytes(agents[row]);
            let number = self
                .agents
                .number(agent_hash(&agent), |known| *known == agent, agent);
            self.rows.push((number as u32, sighting_at(row)));
        }
        // One agent cannot be divided among loads, however many rows it has. It has only so many
        // cells and bins.
        if size_of_val(&self.rows[2 * self.compacted.min(self.rows.len() / 2)..])
            > Self::LARGEST_LOAD_BYTES
        {
            self.compact();
        }
        Ok(())
    }
}

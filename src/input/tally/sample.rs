//! A small sample of the pings that were used, from which a feed is profiled.
//!
//! It goes to the client in the tasks' receipts, and into no run. It has hashes in place of ids,
//! and positions to half a kilometre.

use serde::{Deserialize, Serialize};
use throng_core::time::{Span, Timestamp};

use super::least_hashes::{Joinable, LeastHashes};
use crate::input::AgentId;
use crate::store::mix;

/// The steps of a [`Patch`] in a degree. One is about 550 m of latitude.
pub const STEPS_PER_DEGREE: f64 = 200.0;
/// Pings are at one moment if their microseconds differ only in so many low bits: about a second.
const MOMENT_BITS: u32 = 20;

/// A box on the map, in steps. It includes its edges.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Patch {
    pub west: i32,
    pub south: i32,
    pub east: i32,
    pub north: i32,
}

/// One agent's pings at one moment. Most have just one, so a sample of them is one of the rows.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Moment {
    pub rows: u64,
    pub time: Timestamp,
    /// A few bits of a hash of the id, which tell most agents apart.
    pub agent: u16,
    /// A hash of the id in lower case, if it is text.
    pub caseless_id: Option<u32>,
    /// A hash of the exact position.
    pub position: u32,
    /// The box around the pings.
    pub patch: Patch,
}

impl Joinable for Moment {
    fn join(&mut self, other: Self) {
        self.rows += other.rows;
        self.time = self.time.min(other.time);
        self.agent = self.agent.min(other.agent);
        self.caseless_id = self.caseless_id.min(other.caseless_id);
        self.position = self.position.min(other.position);
        self.patch = Patch {
            west: self.patch.west.min(other.patch.west),
            south: self.patch.south.min(other.patch.south),
            east: self.patch.east.max(other.patch.east),
            north: self.patch.north.max(other.patch.north),
        };
    }
}

/// All the pings of one id.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Life {
    pub rows: u64,
    /// From the first to the last.
    pub times: Span,
}

impl Joinable for Life {
    #[inline(always)]
    fn join(&mut self, other: Self) {
        self.rows += other.rows;
        self.times.start = self.times.start.min(other.times.start);
        self.times.end = self.times.end.max(other.times.end);
    }
}

/// Some pings, as columns of one length.
pub struct Pings<'a> {
    pub agents: &'a [AgentId],
    pub lats: &'a [f64],
    pub lons: &'a [f64],
    /// Microseconds since 1970.
    pub times: &'a [i64],
}

/// Two samples of some pings.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Sample {
    /// Enough to give a share to within about 0.01.
    pub moments: LeastHashes<Moment, 2048>,
    /// These are few, since each of their pings costs a look-up.
    pub lives: LeastHashes<Life, 64>,
}

impl Sample {
    /// Offers some pings. `caseless_id` gives that of a row.
    pub fn add(&mut self, pings: &Pings, caseless_id: impl Fn(usize) -> Option<u32>) {
        for (row, (&id, &micros)) in pings.agents.iter().zip(pings.times).enumerate() {
            let agent = mix(id as u64, (id >> 64) as u64);
            let time = Timestamp::from_micros(micros);
            self.lives.offer(agent, || Life {
                rows: 1,
                times: Span::new(time, time),
            });
            self.moments
                .offer(mix(agent, (micros >> MOMENT_BITS) as u64), || {
                    moment_of(pings, row, agent, caseless_id(row))
                });
        }
    }

    /// Makes the sample as small as it can be, to be sent.
    pub fn trim(&mut self) {
        self.moments.trim();
        self.lives.trim();
    }

    /// Adds another task's sample.
    pub fn merge(&mut self, other: Self) {
        self.moments.merge(other.moments);
        self.lives.merge(other.lives);
    }
}

#[cold]
fn moment_of(pings: &Pings, row: usize, agent: u64, caseless_id: Option<u32>) -> Moment {
    let (lat, lon) = (pings.lats[row], pings.lons[row]);
    let steps = |degrees: f64| (degrees * STEPS_PER_DEGREE).round() as i32;
    Moment {
        rows: 1,
        time: Timestamp::from_micros(pings.times[row]),
        agent: agent as u16,
        caseless_id,
        position: mix(mix(0, lat.to_bits()), lon.to_bits()) as u32,
        patch: Patch {
            west: steps(lon),
            south: steps(lat),
            east: steps(lon),
            north: steps(lat),
        },
    }
}

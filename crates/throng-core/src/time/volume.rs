//! How many pings each bin has.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::{Binner, Clock, Crowd, Extent, Slicer, Timestamp};

/// The pings of each bin that has any, by its start.
pub type Volumes = BTreeMap<Timestamp, Extent>;

/// Adds more pings to `all`, joining the extents of a bin that is in both.
pub fn add_volumes(all: &mut Volumes, more: impl IntoIterator<Item = (Timestamp, Extent)>) {
    for (start, extent) in more {
        all.entry(start)
            .and_modify(|own| *own = own.join(extent))
            .or_insert(extent);
    }
}

/// Adds up pings by bin, a batch at a time.
pub struct VolumeMeter {
    binner: Binner,
    slicer: Slicer,
    /// The pings of each bin, by its start.
    bins: HashMap<Timestamp, Extent>,
}

impl VolumeMeter {
    pub fn new(clock: Clock) -> Self {
        Self {
            binner: Binner::new(clock),
            slicer: Slicer::new(clock.width),
            bins: HashMap::new(),
        }
    }

    /// Adds pings whose times are microseconds within [`super::READABLE`]. Those in order cost a
    /// look-up only once for each bin.
    pub fn add(&mut self, times: &[i64], agents: &[u128]) {
        let ping = |(&time, &agent)| Extent {
            agents: Crowd::of(agent),
            ..Extent::at(Timestamp::from_micros(time), 1)
        };
        let mut pings = times.iter().zip(agents).map(ping).peekable();
        while let Some(mut run) = pings.next() {
            let bin = self.binner.search(run.first);
            run.coverage = self.slicer.of_ping(bin.start, run.first);
            while let Some(mut ping) = pings.next_if(|ping| bin.contains(ping.first)) {
                ping.coverage = self.slicer.of_ping(bin.start, ping.first);
                run = run.join(ping);
            }
            self.bins
                .entry(bin.start)
                .and_modify(|own| *own = own.join(run))
                .or_insert(run);
        }
    }

    /// Empties the meter.
    pub fn take(&mut self) -> Volumes {
        self.bins.drain().collect()
    }
}

//! Measures, on a sample of usable pings, the faults that no single row shows.

use std::collections::{BTreeMap, BTreeSet};

use throng_core::time::{Periods, Seconds, Timestamp};

use crate::input::{Life, Moment, Patch, STEPS_PER_DEGREE, Tally};

/// A fault must show in more than so many of the sample, or it may be chance.
const FEW_SAMPLED: usize = 20;
/// A fault of positions must be that of at least so many agents, since any one may park or travel.
const SEVERAL_AGENTS: usize = 5;
/// The share that most faults must have, above the usual.
const A_TENTH: f64 = 0.1;

/// Some of the rows have a fault.
pub struct Fault {
    /// Its name in a profile.
    pub name: &'static str,
    pub share: f64,
    /// How far above the usual the share must be to matter.
    pub margin: f64,
    /// What the rows do, and how to mend that. It follows "20% of the rows".
    pub words: String,
}

/// The sampled pings of a delivery.
pub struct Sampled {
    moments: Vec<Moment>,
    lives: Vec<Life>,
}

impl Sampled {
    /// A tally's sample, as far as it lies in some bins.
    pub fn new(tally: &Tally, bins: &Periods) -> Self {
        let mut moments = tally.sample.moments.things();
        moments.retain(|moment| bins.contains(moment.time));
        Self {
            moments,
            lives: tally.sample.lives.things(),
        }
    }

    /// A box around all but the outermost hundredth of the pings on each side, rounded out to
    /// tenths of a degree.
    pub fn area(&self) -> Option<[f64; 4]> {
        let tenths = |edge: fn(Patch) -> i32, share| {
            let steps = quantile(self.moments.iter().map(|own| edge(own.patch)), share)?;
            Some(f64::from(steps) * 10.0 / STEPS_PER_DEGREE)
        };
        Some([
            tenths(|patch| patch.west, 0.01)?.floor() / 10.0,
            tenths(|patch| patch.south, 0.01)?.floor() / 10.0,
            tenths(|patch| patch.east, 0.99)?.ceil() / 10.0,
            tenths(|patch| patch.north, 0.99)?.ceil() / 10.0,
        ])
    }

    /// The time in which the middle half of the pings came.
    pub fn middle_half(&self) -> Option<Seconds> {
        let time = |share| -> Option<Timestamp> {
            quantile(self.moments.iter().map(|own| own.time), share)
        };
        Some(time(0.75)? - time(0.25)?)
    }

    /// Pings at one exact position that stands far out from all others, as the default of a service
    /// does. Docks and masts do not, since there are many.
    pub fn at_one_position(&self) -> Option<Fault> {
        /// The commonest position must have so many times the pings of the tenth commonest.
        const STANDS_OUT: usize = 20;
        let mut positions = grouped(&self.moments, |moment| Some(moment.position));
        positions.sort_by_key(|moments| std::cmp::Reverse(moments.len()));
        let tenth = positions.get(9)?;
        let commonest = &positions[0];
        if commonest.len() < STANDS_OUT * tenth.len() || agents(commonest) < SEVERAL_AGENTS {
            return None;
        }

        let Patch { south, west, .. } = commonest[0].patch;
        let (lat, lon) = (degrees(south), degrees(west));
        Some(Fault {
            name: "at_one_position",
            share: share_of(commonest, &self.moments)?,
            margin: A_TENTH,
            words: format!(
                "lie at one exact position, near latitude {lat:.2} and longitude {lon:.2}; if it is a default for no fix, leave it out with --where"
            ),
        })
    }

    /// Pings whose agent is about a kilometre or more away in the same second.
    pub fn in_two_places(&self) -> Option<Fault> {
        const FAR_STEPS: i32 = 3;
        let mut far = self.moments.clone();
        far.retain(|Moment { patch, .. }| {
            (patch.north - patch.south).max(patch.east - patch.west) >= FAR_STEPS
        });
        Some(Fault {
            name: "in_two_places",
            share: share_of(&far, &self.moments)?,
            margin: A_TENTH,
            words: "have an agent that is in two far places at once; if the ids do not tell agents apart, pass --agent-column, and check that the times are not rounded".into(),
        })
    }

    /// The pings of the commonest id. A small fleet has a large share of them, so on a first run
    /// no share is a fault.
    pub fn with_one_id(&self, is_first: bool) -> Option<Fault> {
        let ids = grouped(&self.moments, |moment| Some(moment.agent.into()));
        let commonest = ids.iter().max_by_key(|moments| moments.len())?;
        Some(Fault {
            name: "with_one_id",
            share: share_of(commonest, &self.moments)?,
            margin: if is_first { 1.0 } else { A_TENTH },
            words: "have one and the same id; if it stands for many agents, mend it or leave it out with --where".into(),
        })
    }

    /// Pings whose id differs from another only in case. That shows only in the ids that were
    /// sampled twice, so it is their share.
    pub fn in_two_cases(&self) -> Option<Fault> {
        let mut ids = grouped(&self.moments, |moment| moment.caseless_id);
        ids.retain(|moments| moments.len() > 1);
        let repeated = ids.concat();
        ids.retain(|moments| agents(moments) > 1);
        Some(Fault {
            name: "in_two_cases",
            share: share_of(&ids.concat(), &repeated)?,
            margin: A_TENTH,
            words: "have an id that differs from another only in case, and so counts as another agent; if they are one, write all ids in lower case".into(),
        })
    }

    /// Pings that lie in none of the `areas` of earlier deliveries.
    pub fn elsewhere(&self, areas: &[[f64; 4]]) -> Option<Fault> {
        let mut outside = self.moments.clone();
        outside.retain(|Moment { patch, .. }| {
            !areas.iter().any(|&[west, south, east, north]| {
                (west..=east).contains(&degrees(patch.west))
                    && (south..=north).contains(&degrees(patch.south))
            })
        });
        if areas.is_empty() || agents(&outside) < SEVERAL_AGENTS {
            return None;
        }
        Some(Fault {
            name: "elsewhere",
            share: share_of(&outside, &self.moments)?,
            margin: A_TENTH,
            words: "lie outside the area of the earlier deliveries; check the signs and the order of their coordinates".into(),
        })
    }

    /// Pings whose id is seen for an hour at most, and for a small part of the delivery's time.
    /// `column` is the name of the ids' column.
    pub fn short_lived(&self, column: &str) -> Option<Fault> {
        let brief = Seconds(self.middle_half()?.0 / 4).min(Seconds::HOUR);
        let rows = |lives: &[Life]| lives.iter().map(|life| life.rows).sum::<u64>() as f64;
        let mut short = self.lives.clone();
        short.retain(|life| life.times.length() <= brief);

        let advice = if self.lives.iter().all(|life| life.rows == 1) {
            "no id that was sampled occurs twice, so if it numbers rows and not agents, pass --agent-column"
        } else {
            "ids that rotate count one agent many times, so pass --agent-column if another column lasts"
        };
        (short.len() > FEW_SAMPLED).then(|| Fault {
            name: "short_lived",
            share: rows(&short) / rows(&self.lives),
            // Phones send in bursts, so within a day many sound ids are seen only briefly.
            margin: 0.9,
            words: format!("have a short-lived id in the column {column}; {advice}"),
        })
    }
}

fn degrees(steps: i32) -> f64 {
    f64::from(steps) / STEPS_PER_DEGREE
}

/// The value that this share of some values lie below.
fn quantile<T: Ord + Copy>(values: impl Iterator<Item = T>, share: f64) -> Option<T> {
    let mut values: Vec<T> = values.collect();
    values.sort_unstable();
    values.get((values.len() as f64 * share) as usize).copied()
}

/// The moments that have a key, in a group for each.
fn grouped(moments: &[Moment], key: impl Fn(&Moment) -> Option<u32>) -> Vec<Vec<Moment>> {
    let mut groups: BTreeMap<u32, Vec<Moment>> = BTreeMap::new();
    for moment in moments {
        if let Some(key) = key(moment) {
            groups.entry(key).or_default().push(*moment);
        }
    }
    groups.into_values().collect()
}

fn agents(moments: &[Moment]) -> usize {
    BTreeSet::from_iter(moments.iter().map(|moment| moment.agent)).len()
}

/// The share that some moments have of the rows of all, unless they are too few to go by.
fn share_of(some: &[Moment], all: &[Moment]) -> Option<f64> {
    let rows = |moments: &[Moment]| moments.iter().map(|own| own.rows).sum::<u64>() as f64;
    (some.len() > FEW_SAMPLED).then(|| rows(some) / rows(all))
}

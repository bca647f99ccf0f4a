//! How the last night's forecasts have turned out.
//!
//! Their means are summed for each series, and ride the models' shuffle, where they meet that
//! series' new counts.

use serde::{Deserialize, Serialize};
use throng_core::model::{BinState, Channel, History, Treatment, Value};
use throng_core::time::{Bin, Periods, Span};

use crate::baseline::LastNight;
use crate::error::Result;
use crate::settings::Settings;
use crate::store::{Miss, Outturn};

/// How many places the summary lists.
const FURTHEST: usize = 5;
/// Means are summed as whole numbers of this many parts of an agent, so that the order is free.
pub const MEAN_UNITS: f64 = 65_536.0;

/// The bins of a history whose counts are known.
pub fn known_bins(history: &History) -> Periods {
    let is_known = |t: usize| {
        let thin = history.deliveries[t].thin;
        history.states[t] == BinState::Observed
            && thin.is_none_or(|thin| thin.treatment != Treatment::Missing)
    };
    let with_ends = history.bins().zip(history.bins().skip(1));
    (0..history.feed.len())
        .zip(with_ends)
        .filter(|&(t, _)| is_known(t))
        .map(|(_, (bin, next))| Span::new(bin.start, next.start))
        .collect()
}

/// The bins that the `last` night forecast, and whose counts are now known.
pub fn bins_to_review(last: &LastNight, history: &History) -> Result<Periods> {
    let ahead = Settings::of_run(&last.run)?
        .options
        .map_or(0, |options| options.ahead);
    let before = &last.state.history;
    let forecast = Span::new(before.end_time(), before.start_of(before.end() + ahead));
    Ok(known_bins(history).within(forecast))
}

/// The sum of a series' counts in the bins that are `reviewed`. `bins` are the timeline's.
pub fn observed_in(reviewed: &Periods, bins: &[Bin], values: &[Value]) -> u64 {
    let counts = values
        .iter()
        .filter(|value| value.channel == Channel::Count);
    counts
        .filter(|count| reviewed.contains(bins[count.t as usize].start))
        .map(|count| count.value as u64)
        .sum()
}

/// The sums over some series, with those that are furthest off.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Review {
    observed: u64,
    /// In [`MEAN_UNITS`].
    expected: u64,
    furthest_off: Vec<Miss>,
}

/// How far a sum is from its forecast. On the scale of roots, chance is alike in places of all
/// sizes.
fn distance(observed: u64, expected: f64) -> f64 {
    ((observed as f64).sqrt() - expected.sqrt()).abs()
}

impl Review {
    /// Adds one series. What was `expected` of it is in [`MEAN_UNITS`].
    pub fn add(&mut self, observed: u64, expected: u64, label: impl FnOnce() -> String) {
        self.observed += observed;
        self.expected += expected;

        let expected = expected as f64 / MEAN_UNITS;
        let own = distance(observed, expected);
        let to_match = self
            .furthest_off
            .get(FURTHEST - 1)
            .map_or(f64::MIN_POSITIVE, |last| {
                distance(last.observed, last.expected)
            });
        if own >= to_match {
            self.keep_furthest(vec![Miss {
                cell: label(),
                observed,
                expected,
            }]);
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.observed += other.observed;
        self.expected += other.expected;
        self.keep_furthest(other.furthest_off);
    }

    fn keep_furthest(&mut self, more: Vec<Miss>) {
        let off = |miss: &Miss| distance(miss.observed, miss.expected);
        self.furthest_off.extend(more);
        self.furthest_off
            .sort_by(|a, b| off(b).total_cmp(&off(a)).then(a.cell.cmp(&b.cell)));
        self.furthest_off.truncate(FURTHEST);
    }

    /// What the manifest keeps, if any bins were `reviewed`.
    pub fn into_outturn(self, reviewed: &Periods) -> Option<Outturn> {
        let Span { start, end } = reviewed.hull()?;
        Some(Outturn {
            start: start.into(),
            end: end.into(),
            observed: self.observed,
            expected: self.expected as f64 / MEAN_UNITS,
            furthest_off: self.furthest_off,
        })
    }
}

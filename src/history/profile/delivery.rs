//! Judges the rows that are new to a run by the shares of them that have some fault.
//!
//! The usual share is that of the last delivery or of all the latest together, whichever is more,
//! and on a first run it is 0. A share is an alert if it is over one and a half times the usual,
//! by a margin.

use throng_core::time::{Periods, Seconds};

use super::faults::{Fault, Sampled};
use crate::input::{Skip, Tally};
use crate::store::{Alert, AlertKind, Alerts, FeedProfile};

/// Four weeks of nights.
const KEPT_PROFILES: usize = 28;
const TIMES_USUAL: f64 = 1.5;
/// The margin for the rows that are skipped for one reason. Fewer are only counted.
const FEW_SKIPPED: f64 = 0.01;
/// The same on a first run for rows that may only have been read wrongly.
const FEW_MISREAD: f64 = 0.001;
/// A file of bad rows is worth a word if there are more bad rows than this, whatever their share.
const FEW_ROWS: f64 = 100.0;
/// A delivery shows how long its ids last if the middle half of its pings takes this long. A day's
/// does, and an hour's cannot be set against it.
const LONG_DELIVERY: Seconds = Seconds(5 * 3600);

/// The rows that a job has taken in.
pub struct Delivery<'a> {
    /// What reading them found, with the strays set aside.
    pub tally: &'a Tally,
    /// The bins whose counts they have made or changed. Pings in others were only rewritten.
    pub bins: &'a Periods,
    /// The profiles of the deliveries before, in order.
    pub earlier: &'a [FeedProfile],
}

/// What is wrong with a delivery.
pub struct Verdict {
    pub alerts: Alerts,
    /// The latest profiles, ending with this delivery's.
    pub profiles: Vec<FeedProfile>,
}

impl Delivery<'_> {
    /// Profiles the delivery, and sets it against the earlier ones.
    pub fn judge(&self) -> Verdict {
        let sampled = Sampled::new(self.tally, self.bins);
        let skipped = self.skipped();
        let unsound = self.unsound(&sampled);

        // What a fresh run would refuse never becomes usual.
        let is_refusable = self.tally.check("").is_err();
        let usual_skipped = |fault| if is_refusable { 0.0 } else { self.usual(fault) };
        let mut alerts = Alerts::default();
        if self.tally.bad_rows() as f64 > FEW_ROWS.min(FEW_SKIPPED * self.rows() as f64) {
            alerts.raise(AlertKind::SkippedRows, self.tally.bad_files_warning());
        }
        alerts.0.extend(
            skipped
                .iter()
                .filter_map(|fault| alert(AlertKind::SkippedRows, fault, usual_skipped(fault))),
        );

        let kind = match self.earlier {
            [] => AlertKind::Input,
            _ => AlertKind::FeedChange,
        };
        alerts.0.extend(
            unsound
                .iter()
                .filter_map(|fault| alert(kind, fault, self.usual(fault))),
        );

        let faults = skipped.iter().chain(&unsound);
        let profile = FeedProfile {
            rows: self.rows(),
            shares: faults
                .map(|fault| (fault.name.into(), fault.share))
                .collect(),
            area: sampled.area(),
        };
        let kept = &self.earlier[self.earlier.len().saturating_sub(KEPT_PROFILES - 1)..];
        Verdict {
            alerts,
            profiles: [kept, &[profile]].concat(),
        }
    }

    /// The numbers of rows that were skipped, though no flag asked for that, by the reason.
    fn skips(&self) -> impl Iterator<Item = (Skip, u64)> {
        let all = self.tally.skipped.iter().map(|(&why, &rows)| (why, rows));
        all.filter(|(why, _)| !why.is_asked_for())
    }

    /// The rows that were meant to count.
    fn rows(&self) -> u64 {
        self.tally.rows_used() + self.skips().map(|(_, rows)| rows).sum::<u64>()
    }

    fn skipped(&self) -> Vec<Fault> {
        let fault = |(why, rows): (Skip, u64)| Fault {
            name: why.name(),
            share: rows as f64 / self.rows() as f64,
            margin: if self.earlier.is_empty() && self.tally.may_have_misread(why) {
                FEW_MISREAD
            } else {
                FEW_SKIPPED
            },
            words: format!("({rows}) were skipped: {}", self.tally.likely_cause(why)),
        };
        self.skips().map(fault).collect()
    }

    /// The faults of the rows that were used.
    fn unsound(&self, sampled: &Sampled) -> Vec<Fault> {
        let areas: Vec<[f64; 4]> = self.earlier.iter().filter_map(|own| own.area).collect();
        let shows_lives = self.earlier.is_empty() || sampled.middle_half() >= Some(LONG_DELIVERY);
        let column = self
            .tally
            .columns
            .get("agent")
            .and_then(|names| names.first());
        let faults = [
            sampled.at_one_position(),
            sampled.in_two_places(),
            sampled.with_one_id(self.earlier.is_empty()),
            sampled.in_two_cases(),
            sampled.elsewhere(&areas),
            sampled
                .short_lived(column.map_or("of agents", String::as_str))
                .filter(|_| shows_lives),
        ];
        faults.into_iter().flatten().collect()
    }

    fn usual(&self, fault: &Fault) -> f64 {
        let share = |profile: &FeedProfile| profile.shares.get(fault.name).copied().unwrap_or(0.0);
        let rows: u64 = self.earlier.iter().map(|profile| profile.rows).sum();
        let faulty: f64 = self
            .earlier
            .iter()
            .map(|profile| share(profile) * profile.rows as f64)
            .sum();
        let last = self.earlier.last().map_or(0.0, share);
        last.max(faulty / rows.max(1) as f64)
    }
}

/// An alert of a fault, if its share is far above the usual.
fn alert(kind: AlertKind, fault: &Fault, usual: f64) -> Option<Alert> {
    let decimals = usize::from(fault.share < 0.01);
    (fault.share > TIMES_USUAL * usual + fault.margin).then(|| Alert {
        kind,
        message: format!(
            "{:.decimals$}% of the rows {}",
            100.0 * fault.share,
            fault.words
        ),
        share: Some(fault.share),
    })
}

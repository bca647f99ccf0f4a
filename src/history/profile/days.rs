//! Judges each day of a feed by its rows, agents and cells.
//!
//! A day is set against the day before, the same day a week before, and four in five of the days of
//! the last four weeks. A figure is unusual if it is half as much again as on all those, or under
//! half.

use std::collections::BTreeMap;

use throng_core::model::{BinState, History};
use throng_core::time::Bin;

use crate::history::words::some_of;

const REFERENCE_DAYS: i64 = 28;
/// Fewer earlier days say too little of what is usual.
const FEWEST_DAYS: usize = 3;
const RISE: f64 = 1.5;
/// A fall must be larger, since people stay at home more readily than they multiply.
const FALL: f64 = 0.5;
/// How far apart the square roots of two sums must be. Those of Poisson counts differ by 0.7.
const CLEAR: f64 = 4.0;

/// What is summed over a day's bins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Figure {
    Rows,
    Agents,
    Cells,
}

impl Figure {
    fn name(self) -> &'static str {
        match self {
            Self::Rows => "rows",
            Self::Agents => "agents",
            Self::Cells => "occupied cells",
        }
    }

    fn of_bin(self, history: &History, t: usize) -> Option<u64> {
        match self {
            Self::Rows => history.deliveries[t].pings,
            Self::Agents => Some(history.unheld(t).total),
            Self::Cells => Some(history.feed[t].occupied),
        }
    }
}

/// The bins of one day that can be believed.
struct Day {
    first: Bin,
    /// The bins' indices in the history, by their slots in the day.
    bins: BTreeMap<usize, usize>,
}

impl Day {
    fn is_weekend(&self) -> bool {
        self.first.weekday() >= 5
    }
}

/// A history's days, by their numbers.
struct Days<'a> {
    history: &'a History,
    days: BTreeMap<i64, Day>,
}

/// A figure of one day, and that of another over the same slots.
#[derive(Clone, Copy)]
struct Pair {
    own: f64,
    other: f64,
}

impl Pair {
    fn ratio(self) -> f64 {
        self.own / self.other.max(1.0)
    }

    fn is_rise(self) -> bool {
        self.own > RISE * self.other && self.own.sqrt() - self.other.sqrt() > CLEAR
    }

    fn is_fall(self) -> bool {
        self.own < FALL * self.other && self.other.sqrt() - self.own.sqrt() > CLEAR
    }
}

impl<'a> Days<'a> {
    /// Leaves out the bins that have an alert of their own, or that the user expects to differ.
    fn of(history: &'a History) -> Self {
        let mut days = BTreeMap::new();
        for (t, bin) in history.bins().take(history.feed.len()).enumerate() {
            let is_plain = history.states[t] == BinState::Observed
                && history.deliveries[t].thin.is_none()
                && !history.is_holiday(bin);
            if is_plain {
                let day = days.entry(bin.day).or_insert_with(|| Day {
                    first: bin,
                    bins: BTreeMap::new(),
                });
                day.bins.insert(bin.slot, t);
            }
        }
        Self { history, days }
    }

    fn values(&self, number: i64, figure: Figure) -> Vec<Option<u64>> {
        let bins = self
            .days
            .get(&number)
            .into_iter()
            .flat_map(|day| day.bins.values());
        bins.map(|&t| figure.of_bin(self.history, t)).collect()
    }

    /// The sums of two days over the slots that both have, unless those are under a quarter of a
    /// day.
    fn pair(&self, day: &Day, other: &Day, figure: Figure) -> Option<Pair> {
        let value = |t: &usize| figure.of_bin(self.history, *t);
        let both = day
            .bins
            .iter()
            .filter_map(|(slot, t)| value(t).zip(value(other.bins.get(slot)?)));

        let mut slots = 0;
        let mut sums = Pair {
            own: 0.0,
            other: 0.0,
        };
        for (own, other) in both {
            slots += 1;
            sums.own += own as f64;
            sums.other += other as f64;
        }
        (slots * 4 >= self.history.clock.width.per_day()).then_some(sums)
    }

    /// How many times the usual a day's figure is, if that is unusual.
    fn change(&self, number: i64, figure: Figure) -> Option<f64> {
        let day = self.days.get(&number)?;
        let earlier: Vec<(&Day, Pair)> = self
            .days
            .range(number - REFERENCE_DAYS..number)
            .filter_map(|(_, other)| Some((other, self.pair(day, other, figure)?)))
            .collect();
        let latest = |is_like: &dyn Fn(&Day) -> bool| {
            earlier
                .iter()
                .rfind(|(other, _)| is_like(other))
                .map(|&(_, pair)| pair)
        };
        let day_before = latest(&|_| true)?;
        // In the first week, any weekday stands for another. A Saturday does not stand for a Sunday.
        let week_before = latest(&|other| other.first.weekday() == day.first.weekday())
            .or_else(|| latest(&|other| !other.is_weekend() && !day.is_weekend()))?;

        let holds = |test: fn(Pair) -> bool| {
            let days = earlier.iter().filter(|&&(_, pair)| test(pair)).count();
            test(day_before) && test(week_before) && days * 5 >= earlier.len() * 4
        };
        let is_unusual = holds(Pair::is_rise) || holds(Pair::is_fall);
        (is_unusual && earlier.len() >= FEWEST_DAYS).then(|| week_before.ratio())
    }
}

/// A warning of the days on which some `figures` are unusual, but for what was so in the history of
/// the run `before`. It tells of the latest in full.
pub fn unusual_days(
    history: &History,
    before: Option<&History>,
    figures: &[Figure],
) -> Option<String> {
    let days = Days::of(history);
    let before = before.map(Days::of);
    let news = |number: i64, figure: Figure| {
        let is_old = before.as_ref().is_some_and(|before| {
            before.values(number, figure) == days.values(number, figure)
                || before.change(number, figure).is_some()
        });
        if is_old {
            return None;
        }
        let ratio = days.change(number, figure)?;
        Some(format!(
            "{:.0}% of its usual {}",
            100.0 * ratio,
            figure.name()
        ))
    };

    let mut unusual = Vec::new();
    for (&number, day) in &days.days {
        let changes: Vec<String> = figures
            .iter()
            .filter_map(|&figure| news(number, figure))
            .collect();
        if !changes.is_empty() {
            unusual.push((date_of(history, day), changes.join(" and ")));
        }
    }

    let (date, changes) = unusual.pop()?;
    let also = some_of(unusual.into_iter().map(|(date, _)| date), ", ")
        .map_or(String::new(), |dates| {
            format!(" (and is unusual on {dates})")
        });
    Some(format!(
        "on {date} the feed has {changes}{also}; check that delivery for repeated or lost rows, and for changed ids or positions"
    ))
}

fn date_of(history: &History, day: &Day) -> String {
    let time = history.clock.zone.text(day.first.start);
    time.split(' ').next().unwrap_or_default().into()
}

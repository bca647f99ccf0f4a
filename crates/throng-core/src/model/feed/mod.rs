//! What every series may learn from the whole feed: its weekly shape, its surprises and its
//! calendar.
//!
//! Each is a function of the four weeks before it and of the earlier days' totals, so an update
//! that keeps only those computes the same values as a full run.

mod calendar;
mod days;
mod observed;
mod rules;
mod shape;
mod special_days;
mod stats;
mod surprise;
#[cfg(test)]
mod tests;
mod tilt;

pub use calendar::week_of_year;
use calendar::{DayCalendar, DayKind, DayRecord, KNOWN_DAYS_AHEAD};
use days::OrdinaryDays;
use observed::ObservedBin;
pub use shape::{Detail, Shapes};
pub use special_days::Special;
use special_days::{Date, Midnight};
pub use stats::count_power;
use surprise::{Oddness, Surprises};
use tilt::TiltRegression;

use super::History;
use super::week::Week;
use crate::time::Bin;

/// The days that a shape is made from: nearly four of each weekday, within the days that a history
/// keeps.
const SHAPE_DAYS: i64 = 26;
/// The least weight of an odd or special day.
const LEAST_WEIGHT: f64 = 0.05;

/// What is known once a bin has passed.
#[derive(Clone, Copy)]
pub struct News {
    /// The index of the last midnight before the bin.
    midnight: usize,
    /// How far the feed has just run above its usual week.
    pub surprises: Surprises,
    /// How far cells stand to each other as they do at a weekend, beyond what is usual.
    pub tilt: f64,
    /// How like its weekday the day has been so far, from 1 down to 0.
    pub ordinary: f64,
}

impl News {
    fn none(midnight: usize) -> Self {
        Self {
            midnight,
            surprises: Surprises::default(),
            tilt: 0.0,
            ordinary: 1.0,
        }
    }

    /// The bin's weight in whatever stands for ordinary days. `rarity` is its day's.
    #[inline(always)]
    pub fn weight(&self, rarity: f64) -> f64 {
        (self.ordinary * (1.0 - rarity)).max(LEAST_WEIGHT)
    }
}

/// What is known of the whole feed at each midnight and after each bin, worked out once for all
/// series.
pub struct Pooled {
    midnights: Vec<Midnight>,
    /// The news after each kept bin.
    news: Vec<News>,
    /// The date of each bin, kept or to come.
    dates: Vec<Date>,
}

impl Pooled {
    /// Works out the figures of the bins from just before index `first`. No model reads the earlier
    /// ones.
    pub fn new(week: &Week, history: &History, bins: &[Bin], first: usize) -> Self {
        let end = history.feed.len();
        let calendar = DayCalendar::new(&history.day_totals(end), history.holidays.as_ref());

        let mut dates = Vec::with_capacity(bins.len());
        for today in bins.chunk_by(|a, b| a.day == b.day) {
            dates.resize(
                dates.len() + today.len(),
                Date::new(&calendar, today[0].day),
            );
        }
        let observed = observed_bins(history, bins, &dates);

        let blank = Midnight {
            day: bins[0].day,
            shapes: Shapes::flat(week),
            record: DayRecord::default(),
        };
        let mut pooled = Self {
            midnights: vec![blank],
            news: Vec::new(),
            dates,
        };
        for today in bins[..end].chunk_by(|a, b| a.day == b.day) {
            let tomorrow = pooled.news.len() + today.len();
            if tomorrow < first {
                pooled.news.resize(tomorrow, News::none(0));
            } else {
                pooled.add_day(week, &observed, calendar.record(today[0].day), today);
            }
        }
        pooled
    }

    /// Works out what is known at a day's midnight, and the news after each of its bins.
    fn add_day(&mut self, week: &Week, observed: &[ObservedBin], record: DayRecord, today: &[Bin]) {
        let day = today[0].day;
        let since = |day: i64| observed.partition_point(|observed| observed.bin.day < day);
        let past = &observed[since(day - SHAPE_DAYS)..since(day)];
        let ordinary = OrdinaryDays::among(week, past);
        let shapes = Shapes::new(week, &ordinary);

        let indices = self.news.len()..self.news.len() + today.len();
        let surprises = surprise::surprises(week, &shapes, observed, indices.clone());
        let mut oddness = Oddness::new(week, &shapes, past, &ordinary.days, day);
        let mut regression = TiltRegression::new(week, &ordinary.days, today[0].weekday());

        let midnight = self.midnights.len();
        let mut observed_today = observed[since(day)..].iter().peekable();
        for (t, surprises) in indices.zip(surprises) {
            if let Some(observed) = observed_today.next_if(|observed| observed.t == t)
                && !observed.is_special
            {
                oddness.add(observed, shapes.roots[week.slot(observed.bin)]);
                regression.add(week, observed);
            }
            self.news.push(News {
                midnight,
                surprises,
                tilt: regression.tilt(),
                ordinary: oddness.ordinary(),
            });
        }
        self.midnights.push(Midnight {
            day,
            shapes,
            record,
        });
    }

    /// What is known once bin `t` has passed. A bin to come brings no news.
    #[inline(always)]
    pub fn after(&self, t: usize) -> News {
        self.news
            .get(t)
            .copied()
            .unwrap_or(News::none(self.midnights.len() - 1))
    }

    /// The shapes known at the midnight before bin `t` or, for a bin to come, at the last midnight.
    #[inline(always)]
    pub fn shapes_after(&self, t: usize) -> &Shapes {
        &self.midnights[self.after(t).midnight].shapes
    }

    /// The place in the calendar of bin `t`'s day.
    #[inline(always)]
    pub fn date(&self, t: usize) -> Date {
        self.dates[t]
    }

    /// What is expected of `bin`, whose index is `t`, once bin `origin` has passed. An ordinary day
    /// gives `None`.
    #[inline(always)]
    pub fn special(&self, origin: usize, t: usize, bin: Bin) -> Option<Special> {
        let date = self.dates[t];
        if date.is_ordinary() {
            return None;
        }

        let midnight = &self.midnights[self.after(origin).midnight];
        let echo = date
            .echo
            .filter(|_| bin.day - midnight.day < KNOWN_DAYS_AHEAD);
        let is_guess = date.is_guess && echo.is_some();
        Some(Special {
            is_guess,
            ..midnight.special(date.kind, bin.weekday() >= 5, echo)
        })
    }

    /// What is expected of a declared holiday on a working day, once bin `t` has passed.
    pub fn holiday_after(&self, t: usize) -> Special {
        self.midnights[self.after(t).midnight].special(DayKind::Holiday, false, None)
    }
}

/// The kept bins that the models learn from.
fn observed_bins<'a>(history: &'a History, bins: &[Bin], dates: &[Date]) -> Vec<ObservedBin<'a>> {
    let mut observed = Vec::new();
    for (t, feed) in history.feed.iter().enumerate() {
        if history.treatment(t).teaches() {
            observed.push(ObservedBin {
                t,
                bin: bins[t],
                is_special: dates[t].is_special,
                total: feed.total as f64,
                roots: feed.roots(),
                occupied: feed.occupied as f64,
                groups: &feed.groups,
            });
        }
    }
    observed
}

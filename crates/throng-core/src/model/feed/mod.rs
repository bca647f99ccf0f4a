//! What every series may learn from the whole feed: its weekly shape, its surprises and its calendar.
//!
//! Each is a function of the four weeks before it and of the earlier days' totals, so an update that
//! keeps only those computes the same values as a full run.

mod calendar;
mod observed;
mod rules;
mod shape;
mod stats;
mod surprise;
#[cfg(test)]
mod tests;
mod tilt;

pub use calendar::week_of_year;
pub use shape::{Detail, Shapes};
pub use stats::count_power;

use super::History;
use super::week::Week;
use crate::time::Bin;
use calendar::{DayCalendar, DayKind, DayRecord, KNOWN_DAYS_AHEAD};
use observed::ObservedBin;
use shape::OrdinaryDays;
use surprise::{Oddness, Surprises};
use tilt::TiltRegression;

/// The days that a shape is made from: nearly four of each weekday, within the days that a history keeps.
const SHAPE_DAYS: i64 = 26;
/// A smaller effect is none, which spares most days the arithmetic.
const LEAST_EFFECT: f64 = 0.01;
/// A day with an effect of this size is half special.
const SPECIAL_EFFECT: f64 = 0.2;
/// Until one has been seen, a holiday on a working day is this much of the way to a weekend.
const HOLIDAY_PRIOR: f64 = 0.8;
/// The days that the prior of a holiday's effect is worth.
const HOLIDAY_PRIOR_DAYS: f64 = 0.3;
/// The days that the prior of no effect is worth, for a day beside a holiday.
const BESIDE_PRIOR_DAYS: f64 = 2.0;
/// The rarity of a declared holiday, which no other day exceeds.
const HOLIDAY_RARITY: f64 = 0.97;
/// The least rarity of a day beside a holiday.
const BESIDE_RARITY: f64 = 0.1;
/// A drop makes a day wholly a day off when it is the weekend's, or this if that is less.
const DAY_OFF_DROP: f64 = 0.3;
/// A declared holiday is at least this much of a day off.
const LEAST_DAY_OFF: f64 = 0.6;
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
        Self { midnight, surprises: Surprises::default(), tilt: 0.0, ordinary: 1.0 }
    }

    /// The bin's weight in whatever stands for ordinary days. `rarity` is its day's.
    #[inline(always)]
    pub fn weight(&self, rarity: f64) -> f64 {
        (self.ordinary * (1.0 - rarity)).max(LEAST_WEIGHT)
    }
}

/// What is known at the start of a day.
struct Midnight {
    day: i64,
    shapes: Shapes,
    record: DayRecord,
}

/// A day's place in the calendar.
#[derive(Clone, Copy)]
pub struct Date {
    kind: DayKind,
    /// The effect that earlier years had on such a day.
    echo: Option<f64>,
    /// Whether the echo rests on one year, which cannot show the rule by which an undeclared day comes round.
    is_guess: bool,
    /// Whether the day is kept out of the feed's shapes and surprises.
    is_special: bool,
    pub week_of_year: usize,
    pub is_turn_of_year: bool,
    /// Whether the day a week before was at the turn of the year.
    pub follows_turn_of_year: bool,
}

impl Date {
    fn new(calendar: &DayCalendar, day: i64) -> Self {
        let kind = calendar.kind(day);
        let echo = calendar.echo(day).map(|echo| if echo.abs() < LEAST_EFFECT { 0.0 } else { echo });
        let effect = match (echo, kind) {
            (Some(echo), _) => echo,
            (None, DayKind::Ordinary | DayKind::Holiday) => 0.0,
            (None, _) => calendar.record(day).mean(kind, rules::is_weekend(day), 0.0, BESIDE_PRIOR_DAYS),
        };

        Self {
            kind,
            echo,
            is_guess: kind != DayKind::Holiday && calendar.years_before(day) < 2,
            is_special: rarity(kind, effect) > 0.5,
            week_of_year: calendar::week_of_year(day),
            is_turn_of_year: calendar::is_turn_of_year(day),
            follows_turn_of_year: calendar::is_turn_of_year(day - 7),
        }
    }

    /// Whether the calendar expects nothing of the day.
    #[inline(always)]
    fn is_ordinary(&self) -> bool {
        match self.echo {
            Some(echo) => echo == 0.0 && self.kind != DayKind::Holiday,
            None => self.kind == DayKind::Ordinary,
        }
    }
}

/// What the calendar expects of a day that is no ordinary one.
#[derive(Clone, Copy)]
pub struct Special {
    pub is_holiday: bool,
    /// A log factor on the feed's total.
    pub effect: f64,
    /// How far a working day takes a weekend's shape, from 0 to 1.
    pub day_off: f64,
    /// How little the day says of other days, and they of it, from 0 to 1.
    pub rarity: f64,
    /// Whether the effect may belong to another day. A cell's error then says nothing of how it differs from the feed.
    pub is_guess: bool,
}

/// How little a day of this kind and with this effect says of other days, from 0 to 1.
fn rarity(kind: DayKind, effect: f64) -> f64 {
    let least = match kind {
        DayKind::Ordinary => 0.0,
        DayKind::Holiday => HOLIDAY_RARITY,
        _ => BESIDE_RARITY,
    };
    (effect * effect / (effect * effect + SPECIAL_EFFECT * SPECIAL_EFFECT)).clamp(least, HOLIDAY_RARITY)
}

impl Midnight {
    /// The mean effect of a kind of day.
    fn effect_of(&self, kind: DayKind, weekend: bool) -> f64 {
        match kind {
            DayKind::Holiday if !weekend => {
                self.record.mean(kind, weekend, HOLIDAY_PRIOR * self.shapes.whole_leisure, HOLIDAY_PRIOR_DAYS)
            }
            DayKind::Holiday => self.record.mean(kind, weekend, 0.0, HOLIDAY_PRIOR_DAYS),
            _ => self.record.mean(kind, weekend, 0.0, BESIDE_PRIOR_DAYS),
        }
    }

    /// What is expected of a day that is no ordinary one. Its echo, if it has one, counts in place of its kind's
    /// effect.
    fn special(&self, kind: DayKind, weekend: bool, echo: Option<f64>) -> Special {
        let is_holiday = kind == DayKind::Holiday;
        let effect = echo.unwrap_or_else(|| self.effect_of(kind, weekend));

        let by_effect = effect / self.shapes.whole_leisure.min(-DAY_OFF_DROP);
        let day_off = by_effect.clamp(if is_holiday { LEAST_DAY_OFF } else { 0.0 }, 1.0);
        let day_off = if weekend { 0.0 } else { day_off };

        Special { is_holiday, effect, day_off, rarity: rarity(kind, effect), is_guess: false }
    }
}

/// What is known of the whole feed at each midnight and after each bin, worked out once for all series.
pub struct Pooled {
    midnights: Vec<Midnight>,
    /// The news after each kept bin.
    news: Vec<News>,
    /// The date of each bin, kept or to come.
    dates: Vec<Date>,
}

impl Pooled {
    /// Works out the figures of the bins from just before index `first`. No model reads the earlier ones.
    pub fn new(week: &Week, history: &History, bins: &[Bin], first: usize) -> Self {
        let end = history.feed.len();
        let calendar = DayCalendar::new(&history.day_totals(end), history.holidays.as_ref());

        let mut dates = Vec::with_capacity(bins.len());
        for today in bins.chunk_by(|a, b| a.day == b.day) {
            dates.resize(dates.len() + today.len(), Date::new(&calendar, today[0].day));
        }
        let observed = observed_bins(history, bins, &dates);

        let blank = Midnight { day: bins[0].day, shapes: Shapes::flat(week), record: DayRecord::default() };
        let mut pooled = Self { midnights: vec![blank], news: Vec::new(), dates };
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
            self.news.push(News { midnight, surprises, tilt: regression.tilt(), ordinary: oddness.ordinary() });
        }
        self.midnights.push(Midnight { day, shapes, record });
    }

    /// What is known once bin `t` has passed. A bin to come brings no news.
    #[inline(always)]
    pub fn after(&self, t: usize) -> News {
        self.news.get(t).copied().unwrap_or(News::none(self.midnights.len() - 1))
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

    /// What is expected of `bin`, whose index is `t`, once bin `origin` has passed. An ordinary day gives `None`.
    #[inline(always)]
    pub fn special(&self, origin: usize, t: usize, bin: Bin) -> Option<Special> {
        let date = self.dates[t];
        if date.is_ordinary() {
            return None;
        }

        let midnight = &self.midnights[self.after(origin).midnight];
        let echo = date.echo.filter(|_| bin.day - midnight.day < KNOWN_DAYS_AHEAD);
        let is_guess = date.is_guess && echo.is_some();
        Some(Special { is_guess, ..midnight.special(date.kind, bin.weekday() >= 5, echo) })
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

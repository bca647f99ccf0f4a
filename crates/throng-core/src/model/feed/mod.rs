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
pub use shape::Shapes;
pub use stats::count_power;

use super::week::Week;
use super::{History, Treatment};
use crate::time::Bin;
use calendar::{DayCalendar, DayKind, DayRecord, KNOWN_DAYS_AHEAD};
use observed::Known;
use surprise::Oddness;
use tilt::Likes;

/// Nearly four of each weekday, within the days that a history keeps.
const SHAPE_DAYS: i64 = 26;
/// A smaller effect is none, which spares most days the arithmetic.
const LEAST_EFFECT: f64 = 0.01;
/// A day with an effect of this size is half special.
const SPECIAL_EFFECT: f64 = 0.2;
/// Until one has been seen, a holiday on a working day is this much of the way to a weekend.
const HOLIDAY_PRIOR: f64 = 0.8;
/// The holidays that this prior is worth, and the days beside them that a prior of no effect is worth.
const PRIOR_DAYS: [f64; 2] = [0.3, 2.0];
/// How special a declared holiday is at least, and a day beside one.
const LEAST_RARITY: [f64; 2] = [0.97, 0.1];
/// A drop makes a day wholly a day off when it is the weekend's, or this if that is less.
const DAY_OFF_DROP: f64 = 0.3;
/// A declared holiday is at least this much of a day off.
const LEAST_DAY_OFF: f64 = 0.6;
/// The least weight of an odd or special day.
const LEAST_WEIGHT: f64 = 0.05;

/// What is known once a bin has passed.
#[derive(Clone, Copy)]
pub struct News {
    midnight: usize,
    /// Log ratios: this bin against the last hours, and those against the last day.
    pub surprises: [f64; 2],
    /// How far cells stand to each other as they do at a weekend, beyond what is usual.
    pub tilt: f64,
    /// From 1 to 0, as the day so far is like its weekday or unlike it.
    pub ordinary: f64,
}

impl News {
    fn none(midnight: usize) -> Self {
        Self { midnight, surprises: [0.0; 2], tilt: 0.0, ordinary: 1.0 }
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
    /// That rests on one year, which cannot show the rule by which an undeclared day comes round.
    is_guess: bool,
    /// It is to be kept out of the feed's shapes and surprises.
    is_special: bool,
    pub week_of_year: usize,
    pub is_turn_of_year: bool,
    /// The same of the day a week before.
    pub follows_turn_of_year: bool,
}

/// What the calendar expects of a day that is no ordinary one.
#[derive(Clone, Copy)]
pub struct Special {
    pub is_holiday: bool,
    /// A log factor on the feed's total.
    pub effect: f64,
    /// From 0 to 1: how far a working day takes a weekend's shape.
    pub day_off: f64,
    /// From 0 to 1: how little it says of other days, and they of it.
    pub rarity: f64,
    /// The effect may belong to another day, so a cell's error says nothing of how the cell differs from the feed.
    pub is_guess: bool,
}

fn rarity(kind: DayKind, effect: f64) -> f64 {
    let least = match kind {
        DayKind::Ordinary => 0.0,
        DayKind::Holiday => LEAST_RARITY[0],
        _ => LEAST_RARITY[1],
    };
    (effect * effect / (effect * effect + SPECIAL_EFFECT * SPECIAL_EFFECT)).clamp(least, LEAST_RARITY[0])
}

impl Midnight {
    /// The mean effect of a kind of day.
    fn effect_of(&self, kind: DayKind, weekend: bool) -> f64 {
        match kind {
            DayKind::Holiday if !weekend => {
                self.record.mean(kind, weekend, HOLIDAY_PRIOR * self.shapes.whole_leisure, PRIOR_DAYS[0])
            }
            _ => self.record.mean(kind, weekend, 0.0, PRIOR_DAYS[usize::from(kind != DayKind::Holiday)]),
        }
    }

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
    news: Vec<News>,
    /// For each bin, kept or to come.
    dates: Vec<Date>,
}

impl Pooled {
    /// Covers the bins from just before `first`.
    pub fn new(week: &Week, history: &History, bins: &[Bin], first: usize) -> Self {
        let end = history.feed.len();
        let calendar = DayCalendar::new(&history.day_totals(end), history.holidays.as_ref());
        let mut dates = Vec::with_capacity(bins.len());
        for today in bins.chunk_by(|a, b| a.day == b.day) {
            let day = today[0].day;
            let kind = calendar.kind(day);
            let echo = calendar.echo(day).map(|echo| if echo.abs() < LEAST_EFFECT { 0.0 } else { echo });
            let effect = echo.unwrap_or_else(|| match kind {
                DayKind::Ordinary | DayKind::Holiday => 0.0,
                _ => calendar.record(day).mean(kind, rules::is_weekend(day), 0.0, PRIOR_DAYS[1]),
            });
            let date = Date {
                kind,
                echo,
                is_guess: kind != DayKind::Holiday && calendar.years_before(day) < 2,
                is_special: rarity(kind, effect) > 0.5,
                week_of_year: calendar::week_of_year(day),
                is_turn_of_year: calendar::is_turn_of_year(day),
                follows_turn_of_year: calendar::is_turn_of_year(day - 7),
            };
            dates.resize(dates.len() + today.len(), date);
        }
        let observed = history.feed.iter().enumerate().filter(|&(t, _)| history.treatment(t) < Treatment::Unlearned);
        let known = observed.map(|(t, feed)| Known {
            t,
            bin: bins[t],
            is_special: dates[t].is_special,
            total: feed.total as f64,
            roots: feed.roots(),
            occupied: feed.occupied as f64,
            groups: &feed.groups,
        });
        let known: Vec<Known> = known.collect();
        let blank = Midnight { day: bins[0].day, shapes: Shapes::flat(week), record: DayRecord::default() };
        let mut pooled = Self { midnights: vec![blank], news: Vec::new(), dates };
        for today in bins[..end].chunk_by(|a, b| a.day == b.day) {
            if pooled.news.len() + today.len() < first {
                pooled.news.resize(pooled.news.len() + today.len(), News::none(0));
            } else {
                pooled.add_day(week, &known, calendar.record(today[0].day), today);
            }
        }
        pooled
    }

    fn add_day(&mut self, week: &Week, known: &[Known], record: DayRecord, today: &[Bin]) {
        let day = today[0].day;
        let indices = self.news.len()..self.news.len() + today.len();
        let since = |day: i64| known.partition_point(|known| known.bin.day < day);
        let past = &known[since(day - SHAPE_DAYS)..since(day)];
        let (days, distance) = shape::ordinary_days(week, past);
        let shapes = Shapes::new(week, &days, distance);
        let mut oddness = Oddness::new(week, &shapes, past, &days, day);
        let mut likes = Likes::new(week, &days, today[0].weekday());
        let mut observed = known[since(day)..].iter().peekable();
        for (t, surprises) in indices.clone().zip(surprise::surprises(week, &shapes, known, indices)) {
            if let Some(known) = observed.next_if(|known| known.t == t).filter(|known| !known.is_special) {
                oddness.add(known, shapes.roots[week.slot(known.bin)]);
                likes.add(week, known);
            }
            let midnight = self.midnights.len();
            self.news.push(News { midnight, surprises, tilt: likes.tilt(), ordinary: oddness.ordinary() });
        }
        self.midnights.push(Midnight { day, shapes, record });
    }

    /// A bin to come brings no news.
    #[inline(always)]
    pub fn after(&self, t: usize) -> News {
        self.news.get(t).copied().unwrap_or(News::none(self.midnights.len() - 1))
    }

    /// Those known at the midnight before bin `t` or, for a bin to come, at the last midnight.
    #[inline(always)]
    pub fn shapes_after(&self, t: usize) -> &Shapes {
        &self.midnights[self.after(t).midnight].shapes
    }

    #[inline(always)]
    pub fn date(&self, t: usize) -> Date {
        self.dates[t]
    }

    /// What is expected of `bin`, whose index is `t`, once bin `origin` has passed. `None` for an ordinary day.
    #[inline(always)]
    pub fn special(&self, origin: usize, t: usize, bin: Bin) -> Option<Special> {
        let date = self.dates[t];
        let is_ordinary =
            date.echo.map_or(date.kind == DayKind::Ordinary, |echo| echo == 0.0 && date.kind != DayKind::Holiday);
        (!is_ordinary).then(|| {
            let midnight = &self.midnights[self.after(origin).midnight];
            let echo = date.echo.filter(|_| bin.day - midnight.day < KNOWN_DAYS_AHEAD);
            let is_guess = date.is_guess && echo.is_some();
            Special { is_guess, ..midnight.special(date.kind, bin.weekday() >= 5, echo) }
        })
    }

    /// What is expected of a declared holiday on a working day, once bin `t` has passed.
    pub fn holiday_after(&self, t: usize) -> Special {
        self.midnights[self.after(t).midnight].special(DayKind::Holiday, false, None)
    }
}

//! What the calendar says of a day, from how the whole feed ran on such days before.
//!
//! A day's anomaly is the log ratio of its total to that of the same weekday in the weeks around
//! it.

use std::collections::BTreeSet;

use chrono::Datelike;

use super::rules::{RULES, Rule, date_of, is_weekend, weekday};
use super::stats::{count_power, median};
use crate::model::history::{DayTotal, ROOT_UNITS, YEARS};

/// An earlier year's day is known this many days before its match, even a late Easter's before an
/// early one.
pub const KNOWN_DAYS_AHEAD: i64 = 290;
/// The weeks on each side of a day that make its usual total.
const WEEKS_AROUND: i64 = 3;
/// Holidays of one kind are averaged over this many days.
const KIND_DAYS: i64 = 3 * 365;
/// A holiday that falls on a weekend is made up for within this many days.
const MOVED_DAYS: i64 = 2;
/// The weight of a year, over that of the year after it.
const YEAR_DISCOUNT: f64 = 0.85;
/// Years' worth of pull toward no effect.
const NO_EFFECT_YEARS: f64 = 0.1;
/// The size of effect from which a day is taken for a holiday.
const HOLIDAY_DROP: f64 = 0.4;
/// A holiday comes every year. So a year that showed less than this share of its effect refutes the
/// rule: the fourth Monday of May is often the last, but not always.
const REFUTING_SHARE: f64 = 0.25;
/// The share of a rule's effect that is left after each year that refutes it.
const KEPT_IF_REFUTED: f64 = 0.1;
/// The chance of a day in lieu on the Monday after a holiday, and on the Friday before one.
const IN_LIEU_ON_MONDAY: f64 = 0.7;
const IN_LIEU_ON_FRIDAY: f64 = 0.3;
/// What a lone year's anomaly is worth if it fell on a Monday, whose holidays nearly all keep the
/// weekday.
const LONE_MONDAY: Trust = Trust {
    by_date: 0.3,
    by_weekday: 1.0,
};
/// What a lone year's anomaly is worth if it fell on any other day.
const LONE_OTHER_DAY: Trust = Trust {
    by_date: 0.9,
    by_weekday: 0.4,
};
/// The anomaly that weather and chance give. An effect of this size is halved.
const CHANCE: f64 = 0.06;
/// How far the years' disagreement counts against a rule.
const DISAGREEMENT: f64 = 1.0;
/// The share of an effect that comes from years in which the date had the same weekday.
const TWIN_SHARE: f64 = 0.5;

/// The share of an anomaly that is believed, by the kind of rule that found its day.
struct Trust {
    by_date: f64,
    by_weekday: f64,
}

/// How a day lies to the declared holidays.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DayKind {
    Ordinary,
    Holiday,
    /// The day before a holiday.
    Eve,
    /// The day after a holiday.
    Morrow,
    /// A working day with a holiday on one side and a day off on the other.
    Bridge,
}

const KINDS: usize = 5;

/// The anomalies of some days, summed.
#[derive(Clone, Copy, Default)]
struct AnomalySum {
    sum: f64,
    days: f64,
}

/// The anomalies that each kind of day has had, on working days and at weekends.
#[derive(Clone, Copy, Default)]
pub struct DayRecord {
    working: [AnomalySum; KINDS],
    weekend: [AnomalySum; KINDS],
}

impl DayRecord {
    fn add(&mut self, kind: DayKind, weekend: bool, anomaly: f64) {
        let by_kind = if weekend {
            &mut self.weekend
        } else {
            &mut self.working
        };
        by_kind[kind as usize].sum += anomaly;
        by_kind[kind as usize].days += 1.0;
    }

    /// The mean anomaly of a kind of day, with a pull toward `prior` that is worth `prior_days`.
    pub fn mean(&self, kind: DayKind, weekend: bool, prior: f64, prior_days: f64) -> f64 {
        let by_kind = if weekend {
            &self.weekend
        } else {
            &self.working
        };
        let AnomalySum { sum, days } = by_kind[kind as usize];
        (sum + prior * prior_days) / (days + prior_days)
    }
}

/// A day of any kind but the ordinary, with its anomaly against earlier days alone.
struct MarkedDay {
    day: i64,
    anomaly: f64,
}

/// The day of an earlier year that a rule matches with the day asked about.
struct EarlierYear {
    years_before: i32,
    day: i64,
    anomaly: f64,
}

impl EarlierYear {
    fn weight(&self) -> f64 {
        libm::pow(YEAR_DISCOUNT, f64::from(self.years_before - 1))
    }
}

/// Each day's anomaly, and how it lies to the declared holidays. Days are local, and count from
/// 1970.
pub struct DayCalendar<'a> {
    holidays: Option<&'a BTreeSet<i64>>,
    /// The first day that has a total.
    first: i64,
    /// The total of each day from the first.
    totals: Vec<Option<DayTotal>>,
    /// The anomaly of each day from the first, against the weeks on both sides of it.
    anomalies: Vec<Option<f64>>,
    marked: Vec<MarkedDay>,
}

impl<'a> DayCalendar<'a> {
    /// Works out every day's anomaly. `days` must be in order, and may have gaps.
    pub fn new(days: &[DayTotal], holidays: Option<&'a BTreeSet<i64>>) -> Self {
        let first = days.first().map_or(0, |total| total.day);
        let end = days.last().map_or(first, |total| total.day + 1);
        let mut totals = vec![None; (end - first) as usize];
        for &total in days {
            totals[(total.day - first) as usize] = Some(total);
        }

        let mut calendar = Self {
            holidays,
            first,
            totals,
            anomalies: Vec::new(),
            marked: Vec::new(),
        };
        for day in first..end {
            let around = (-WEEKS_AROUND..=WEEKS_AROUND).map(|weeks| day + 7 * weeks);
            calendar.anomalies.push(calendar.anomaly_among(day, around));

            if calendar.kind(day) != DayKind::Ordinary
                && let Some(anomaly) = calendar.anomaly_so_far(day)
            {
                calendar.marked.push(MarkedDay { day, anomaly });
            }
        }
        calendar
    }

    /// How a day lies to the declared holidays. With none, every day is ordinary. A bridge is
    /// neither an eve nor a morrow.
    pub fn kind(&self, day: i64) -> DayKind {
        let Some(holidays) = self.holidays else {
            return DayKind::Ordinary;
        };
        let follows_holiday = holidays.contains(&(day - 1));
        let precedes_holiday = holidays.contains(&(day + 1));
        let is_between_days_off =
            (follows_holiday || is_weekend(day - 1)) && (precedes_holiday || is_weekend(day + 1));

        if holidays.contains(&day) {
            DayKind::Holiday
        } else if !follows_holiday && !precedes_holiday {
            DayKind::Ordinary
        } else if is_between_days_off && !is_weekend(day) {
            DayKind::Bridge
        } else if precedes_holiday {
            DayKind::Eve
        } else {
            DayKind::Morrow
        }
    }

    fn total(&self, day: i64) -> Option<DayTotal> {
        *self.totals.get(usize::try_from(day - self.first).ok()?)?
    }

    /// A day's anomaly against the median of those `peers` that are ordinary, and were observed for
    /// about as many bins.
    fn anomaly_among(&self, day: i64, peers: impl Iterator<Item = i64>) -> Option<f64> {
        let own = self.total(day)?;
        let size = |total: DayTotal| total.roots as f64 / f64::from(total.bins);

        let peers = peers
            .filter(|&peer| self.kind(peer) == DayKind::Ordinary)
            .filter_map(|peer| self.total(peer));
        let mut peers: Vec<DayTotal> = peers
            .filter(|peer| 8 * peer.bins.abs_diff(own.bins) <= own.bins)
            .collect();
        peers.sort_by(|&a, &b| size(a).total_cmp(&size(b)));

        let middle = *peers.get(peers.len() / 2)?;
        let usual = size(middle).midpoint(size(peers[(peers.len() - 1) / 2]));
        let power = count_power(middle.roots as f64 / ROOT_UNITS, middle.occupied as f64);
        // A day with nobody at all counts as a tenth of the usual roots.
        (usual > 0.0).then(|| power * libm::log((size(own) / usual).clamp(0.1, 10.0)))
    }

    /// A day's anomaly against the same weekday in earlier weeks or, in the first week, against
    /// earlier days of its type.
    fn anomaly_so_far(&self, day: i64) -> Option<f64> {
        self.anomaly_among(day, (1..=WEEKS_AROUND).map(|weeks| day - 7 * weeks))
            .or_else(|| {
                self.anomaly_among(
                    day,
                    (day - 6..day).filter(|&peer| is_weekend(peer) == is_weekend(day)),
                )
            })
    }

    /// The record of each kind of day, as known at the start of `today`.
    pub fn record(&self, today: i64) -> DayRecord {
        let since = |first: i64| self.marked.partition_point(|marked| marked.day < first);
        let mut record = DayRecord::default();
        for marked in &self.marked[since(today - KIND_DAYS)..since(today)] {
            record.add(
                self.kind(marked.day),
                is_weekend(marked.day),
                marked.anomaly,
            );
        }
        record
    }

    /// The anomaly of an earlier day, if that is of the same kind and type as `day`.
    fn comparable(&self, day: i64, earlier: i64) -> Option<f64> {
        let anomaly = (*self
            .anomalies
            .get(usize::try_from(earlier - self.first).ok()?)?)?;
        let is_holiday = |day: i64| self.kind(day) == DayKind::Holiday;
        (is_holiday(earlier) == is_holiday(day) && is_weekend(earlier) == is_weekend(day))
            .then_some(anomaly)
    }

    /// The days that a rule matches with `day` in earlier years, the latest first.
    fn earlier_years(&self, rule: Rule, day: i64) -> Vec<EarlierYear> {
        let may_have_moved = self.kind(day) == DayKind::Holiday && rule == Rule::Date;
        let moves = if may_have_moved { MOVED_DAYS } else { 0 };

        let mut years = Vec::new();
        for years_before in 1..=self.years_before(day) {
            let Some(matched) = rule.match_of(day, years_before) else {
                continue;
            };
            let mut near = (0..=moves).flat_map(|by| [matched + by, matched - by]);
            if let Some(anomaly) = near.find_map(|earlier| self.comparable(day, earlier)) {
                years.push(EarlierYear {
                    years_before,
                    day: matched,
                    anomaly,
                });
            }
        }
        years
    }

    /// The anomaly that one rule leads one to expect, if it matches any earlier day.
    fn echo_by(&self, rule: Rule, day: i64) -> Option<f64> {
        let years = self.earlier_years(rule, day);
        let effect = agreed(&years)?;

        let trust = match &years[..] {
            [lone] if self.kind(day) != DayKind::Holiday => {
                let trust = if weekday(lone.day) == 0 {
                    LONE_MONDAY
                } else {
                    LONE_OTHER_DAY
                };
                if matches!(rule, Rule::Date | Rule::InLieu) {
                    trust.by_date
                } else {
                    trust.by_weekday
                }
            }
            _ => 1.0,
        };

        match rule {
            // A day in lieu is given for a holiday, and not for the quiet days around it.
            Rule::InLieu if effect > -HOLIDAY_DROP => None,
            Rule::InLieu if weekday(day) == 0 => Some(effect * trust * IN_LIEU_ON_MONDAY),
            Rule::InLieu => Some(effect * trust * IN_LIEU_ON_FRIDAY),
            _ => Some(effect * trust),
        }
    }

    /// The anomalies of this date in the years in which it had the same weekday. Easter aside, such
    /// a twin year matches by every rule at once, and has the same bridges and days in lieu.
    fn twin_anomalies(&self, day: i64) -> Vec<f64> {
        let mut anomalies = Vec::new();
        for years_before in 1..=self.years_before(day) {
            if let Some(twin) = Rule::Date.match_of(day, years_before)
                && weekday(twin) == weekday(day)
                && Rule::Easter.match_of(day, years_before).is_none()
            {
                anomalies.extend(self.comparable(day, twin));
            }
        }
        anomalies
    }

    /// The number of earlier years in which a day may have a match. Easter's can be over a month
    /// short of a whole one.
    pub fn years_before(&self, day: i64) -> i32 {
        ((day - self.first + 40) / 365).min(YEARS.into()) as i32
    }

    /// A day's echo: the anomaly that earlier years lead one to expect, if any of them had such a
    /// day.
    pub fn echo(&self, day: i64) -> Option<f64> {
        let by_rule = RULES.into_iter().filter_map(|rule| self.echo_by(rule, day));
        let strongest = by_rule.max_by(|a, b| a.abs().total_cmp(&b.abs()))?;

        let effect = match median(&self.twin_anomalies(day)) {
            Some(twin) => strongest + (twin - strongest) * TWIN_SHARE,
            None => strongest,
        };
        Some(effect * effect * effect / (effect * effect + CHANCE * CHANCE))
    }
}

/// The weighted median of some years' anomalies, shrunk if they are few or disagree.
fn agreed(years: &[EarlierYear]) -> Option<f64> {
    let whole: f64 = years.iter().map(EarlierYear::weight).sum();
    let distance = |from: f64| {
        years
            .iter()
            .map(|year| year.weight() * (year.anomaly - from).abs())
            .sum::<f64>()
    };
    let middle = years
        .iter()
        .map(|year| year.anomaly)
        .min_by(|&a, &b| distance(a).total_cmp(&distance(b)))?;

    let scatter = distance(middle) / whole * DISAGREEMENT;
    let agreement = middle * middle / (middle * middle + scatter * scatter + 1e-12);

    let refuting = years
        .iter()
        .filter(|year| middle.abs() > HOLIDAY_DROP && year.anomaly / middle < REFUTING_SHARE);
    let unrefuted = libm::pow(KEPT_IF_REFUTED, refuting.count() as f64);

    Some(middle * agreement * unrefuted * whole / (whole + NO_EFFECT_YEARS))
}

/// A day's week of the year, from 0 to 52. A week, Monday to Sunday, is placed by its Thursday.
pub fn week_of_year(day: i64) -> usize {
    date_of(day - weekday(day) as i64 + 3).ordinal0() as usize / 7
}

/// Whether a day lies from Christmas Eve to 2 January, when days off come exactly a week apart in
/// much of the world.
pub fn is_turn_of_year(day: i64) -> bool {
    let date = date_of(day);
    matches!((date.month(), date.day()), (12, 24..) | (1, ..=2))
}

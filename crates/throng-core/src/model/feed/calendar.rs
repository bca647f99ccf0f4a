//! What the calendar says of a day, from how the whole feed ran on such days before.
//!
//! A day's anomaly is the log ratio of its total to that of the same weekday in the weeks around it.

use std::collections::BTreeSet;

use chrono::Datelike;

use super::rules::{RULES, Rule, date_of, is_weekend, weekday};
use super::stats::{count_power, median};
use crate::model::history::{DayTotal, YEARS};

/// An earlier year's day is known this many days before its match, even a late Easter's before an early one.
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
/// A holiday comes every year. So a rule with an effect of this size keeps only this share of it for each year that
/// showed less than this share: the fourth Monday of May is often the last, but not always.
const HOLIDAY_DROP: f64 = 0.4;
const REFUTED: [f64; 2] = [0.1, 0.25];
/// The chance of a day in lieu on the Monday after, and on the Friday before.
const IN_LIEU: [f64; 2] = [0.7, 0.3];
/// What a lone year's anomaly is worth by date, and by weekday, on a Monday and on other days: Mondays' holidays
/// nearly all keep the weekday.
const LONE_YEAR: [f64; 4] = [0.3, 1.0, 0.9, 0.4];
/// The anomaly that weather and chance give. An effect of this size is halved.
const CHANCE: f64 = 0.06;
/// How far the years' disagreement counts against a rule.
const DISAGREEMENT: f64 = 1.0;
/// The share of an effect that comes from years in which the date had the same weekday.
const TWIN_SHARE: f64 = 0.5;

/// How a day lies to the declared holidays.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DayKind {
    Ordinary,
    Holiday,
    Eve,
    Morrow,
    /// A working day with a holiday on one side and a day off on the other.
    Bridge,
}

const KINDS: usize = 5;

/// The mean anomaly of each kind of day, on working days and at weekends, with the number of days behind it.
#[derive(Clone, Copy, Default)]
pub struct DayRecord([[(f64, f64); 2]; KINDS]);

impl DayRecord {
    /// With a pull toward `prior` that is worth `days`.
    pub fn mean(&self, kind: DayKind, weekend: bool, prior: f64, days: f64) -> f64 {
        let (sum, count) = self.0[kind as usize][usize::from(weekend)];
        (sum + prior * days) / (count + days)
    }
}

/// Each day's anomaly, and how it lies to the declared holidays. Days are local, and count from 1970.
pub struct DayCalendar<'a> {
    holidays: Option<&'a BTreeSet<i64>>,
    /// The first day that has a total.
    first: i64,
    /// By day from the first.
    totals: Vec<Option<DayTotal>>,
    anomalies: Vec<Option<f64>>,
    /// The days of any kind but the ordinary, each with its anomaly against earlier days alone.
    marked: Vec<(i64, f64)>,
}

impl<'a> DayCalendar<'a> {
    /// `days` must be in order, and may have gaps.
    pub fn new(days: &[DayTotal], holidays: Option<&'a BTreeSet<i64>>) -> Self {
        let first = days.first().map_or(0, |total| total.day);
        let mut totals = vec![None; days.last().map_or(0, |last| (last.day - first + 1) as usize)];
        days.iter().for_each(|&total| totals[(total.day - first) as usize] = Some(total));
        let mut calendar = Self { holidays, first, totals, anomalies: Vec::new(), marked: Vec::new() };
        let all = first..first + calendar.totals.len() as i64;
        let around = |day: i64| (-WEEKS_AROUND..=WEEKS_AROUND).map(move |weeks| day + 7 * weeks);
        calendar.anomalies = all.clone().map(|day| calendar.anomaly_among(day, around(day))).collect();
        let marked = all.filter(|&day| calendar.kind(day) != DayKind::Ordinary);
        calendar.marked = marked.filter_map(|day| Some((day, calendar.anomaly_so_far(day)?))).collect();
        calendar
    }

    /// With no declared holidays, every day is ordinary. A bridge is neither an eve nor a morrow.
    pub fn kind(&self, day: i64) -> DayKind {
        let Some(holidays) = self.holidays else { return DayKind::Ordinary };
        let [before, today, after] = [-1, 0, 1].map(|by| holidays.contains(&(day + by)));
        let is_between_days_off = (before || is_weekend(day - 1)) && (after || is_weekend(day + 1));
        match (before, today, after) {
            (_, true, _) => DayKind::Holiday,
            (false, _, false) => DayKind::Ordinary,
            _ if is_between_days_off && !is_weekend(day) => DayKind::Bridge,
            (_, _, true) => DayKind::Eve,
            _ => DayKind::Morrow,
        }
    }

    fn total(&self, day: i64) -> Option<DayTotal> {
        *self.totals.get(usize::try_from(day - self.first).ok()?)?
    }

    /// Against the median of those `peers` that are ordinary, and were observed for about as many bins.
    fn anomaly_among(&self, day: i64, peers: impl Iterator<Item = i64>) -> Option<f64> {
        let own = self.total(day)?;
        let size = |total: DayTotal| total.roots as f64 / f64::from(total.bins);
        let peers = peers.filter(|&peer| self.kind(peer) == DayKind::Ordinary).filter_map(|peer| self.total(peer));
        let mut peers: Vec<DayTotal> = peers.filter(|peer| 8 * peer.bins.abs_diff(own.bins) <= own.bins).collect();
        peers.sort_by(|&a, &b| size(a).total_cmp(&size(b)));
        let middle = *peers.get(peers.len() / 2)?;
        let usual = size(middle).midpoint(size(peers[(peers.len() - 1) / 2]));
        let power = count_power(middle.roots as f64 / 1024.0, middle.occupied as f64);
        // A day with nobody at all counts as a tenth of the usual roots.
        (usual > 0.0).then(|| power * libm::log((size(own) / usual).clamp(0.1, 10.0)))
    }

    /// Against the same weekday in earlier weeks or, in the first week, against earlier days of its type.
    fn anomaly_so_far(&self, day: i64) -> Option<f64> {
        self.anomaly_among(day, (1..=WEEKS_AROUND).map(|weeks| day - 7 * weeks))
            .or_else(|| self.anomaly_among(day, (day - 6..day).filter(|&peer| is_weekend(peer) == is_weekend(day))))
    }

    /// As known at the start of `today`.
    pub fn record(&self, today: i64) -> DayRecord {
        let since = |first: i64| self.marked.partition_point(|&(day, _)| day < first);
        let mut record = DayRecord::default();
        for &(day, anomaly) in &self.marked[since(today - KIND_DAYS)..since(today)] {
            let (sum, count) = &mut record.0[self.kind(day) as usize][usize::from(is_weekend(day))];
            *sum += anomaly;
            *count += 1.0;
        }
        record
    }

    /// The anomaly of an earlier day, if that is of the same kind and type as `day`.
    fn comparable(&self, day: i64, earlier: i64) -> Option<f64> {
        let anomaly = (*self.anomalies.get(usize::try_from(earlier - self.first).ok()?)?)?;
        let is_holiday = |day: i64| self.kind(day) == DayKind::Holiday;
        (is_holiday(earlier) == is_holiday(day) && is_weekend(earlier) == is_weekend(day)).then_some(anomaly)
    }

    fn echo_by(&self, rule: Rule, day: i64, years: impl Iterator<Item = i32>) -> Option<f64> {
        let is_holiday = self.kind(day) == DayKind::Holiday;
        let moves = if is_holiday && rule == Rule::Date { MOVED_DAYS } else { 0 };
        let mut latest = None;
        let anomalies = years.filter_map(|before| {
            let earlier = rule.match_of(day, before)?;
            let mut near = (0..=moves).flat_map(|by| [earlier + by, earlier - by]);
            let anomaly = near.find_map(|earlier| self.comparable(day, earlier))?;
            latest.get_or_insert(earlier);
            Some((before, anomaly))
        });
        let anomalies: Vec<(i32, f64)> = anomalies.collect();
        let by_weekday = !matches!(rule, Rule::Date | Rule::InLieu);
        let was_monday = weekday(latest?) == 0;
        let lone = LONE_YEAR[2 * usize::from(!was_monday) + usize::from(by_weekday)];
        let trust = if anomalies.len() == 1 && !is_holiday { lone } else { 1.0 };
        let effect = agreed(&anomalies)?;
        match rule {
            // A day in lieu is given for a holiday, and not for the quiet days around it.
            Rule::InLieu if effect > -HOLIDAY_DROP => None,
            Rule::InLieu => Some(effect * trust * IN_LIEU[usize::from(weekday(day) != 0)]),
            _ => Some(effect * trust),
        }
    }

    /// The years in which a day may have a match. Easter's can be over a month short of a whole one.
    pub fn years_before(&self, day: i64) -> i32 {
        ((day - self.first + 40) / 365).min(YEARS.into()) as i32
    }

    /// The anomaly that earlier years lead one to expect. `None` if none of them had such a day.
    pub fn echo(&self, day: i64) -> Option<f64> {
        let years = 1..=self.years_before(day);
        let by_rule = RULES.into_iter().filter_map(|rule| self.echo_by(rule, day, years.clone()));
        let strongest = by_rule.max_by(|a, b| a.abs().total_cmp(&b.abs()))?;
        // Easter aside, a twin year matches by every rule at once, and has the same bridges and days in lieu.
        let easter = |before: i32| Rule::Easter.match_of(day, before);
        let twins = years.filter_map(|before| {
            let twin = Rule::Date.match_of(day, before).filter(|&twin| weekday(twin) == weekday(day))?;
            self.comparable(day, twin).filter(|_| easter(before).is_none())
        });
        let effect = match median(&twins.collect::<Vec<_>>()) {
            Some(twin) => strongest + (twin - strongest) * TWIN_SHARE,
            None => strongest,
        };
        Some(effect * effect * effect / (effect * effect + CHANCE * CHANCE))
    }
}

/// The weighted median of some years' anomalies, shrunk if they are few or disagree.
fn agreed(anomalies: &[(i32, f64)]) -> Option<f64> {
    let weight = |before: i32| libm::pow(YEAR_DISCOUNT, f64::from(before - 1));
    let whole: f64 = anomalies.iter().map(|&(before, _)| weight(before)).sum();
    let distance = |from: f64| anomalies.iter().map(|&(before, to)| weight(before) * (to - from).abs()).sum::<f64>();
    let middle = anomalies.iter().map(|&(_, anomaly)| anomaly).min_by(|&a, &b| distance(a).total_cmp(&distance(b)))?;
    let scatter = distance(middle) / whole * DISAGREEMENT;
    let signal = middle * middle / (middle * middle + scatter * scatter + 1e-12);
    let refutes = |&&(_, anomaly): &&(i32, f64)| middle.abs() > HOLIDAY_DROP && anomaly / middle < REFUTED[1];
    let unrefuted = libm::pow(REFUTED[0], anomalies.iter().filter(refutes).count() as f64);
    Some(middle * signal * unrefuted * whole / (whole + NO_EFFECT_YEARS))
}

/// From 0 to 52. A week, Monday to Sunday, is placed by its Thursday.
pub fn week_of_year(day: i64) -> usize {
    date_of(day - weekday(day) as i64 + 3).ordinal0() as usize / 7
}

/// From Christmas Eve to 2 January, when days off come exactly a week apart in much of the world.
pub fn is_turn_of_year(day: i64) -> bool {
    let date = date_of(day);
    matches!((date.month(), date.day()), (12, 24..) | (1, ..=2))
}

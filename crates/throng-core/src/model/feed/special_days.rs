//! What is expected of a holiday, of the days beside one, and of a day that was unusual in earlier
//! years.

use super::calendar::{self, DayCalendar, DayKind, DayRecord};
use super::rules;
use super::shape::Shapes;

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

/// What is known at the start of a day.
pub struct Midnight {
    pub(super) day: i64,
    pub(super) shapes: Shapes,
    pub(super) record: DayRecord,
}

/// A day's place in the calendar.
#[derive(Clone, Copy)]
pub struct Date {
    pub(super) kind: DayKind,
    /// The effect that earlier years had on such a day.
    pub(super) echo: Option<f64>,
    /// Whether the echo rests on one year, which cannot show the rule by which an undeclared day
    /// comes round.
    pub(super) is_guess: bool,
    /// Whether the day is kept out of the feed's shapes and surprises.
    pub(super) is_special: bool,
    pub week_of_year: usize,
    pub is_turn_of_year: bool,
    /// Whether the day a week before was at the turn of the year.
    pub follows_turn_of_year: bool,
}

impl Date {
    pub(super) fn new(calendar: &DayCalendar, day: i64) -> Self {
        let kind = calendar.kind(day);
        let echo = calendar
            .echo(day)
            .map(|echo| if echo.abs() < LEAST_EFFECT { 0.0 } else { echo });
        let effect = match (echo, kind) {
            (Some(echo), _) => echo,
            (None, DayKind::Ordinary | DayKind::Holiday) => 0.0,
            (None, _) => {
                calendar
                    .record(day)
                    .mean(kind, rules::is_weekend(day), 0.0, BESIDE_PRIOR_DAYS)
            }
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
    pub(super) fn is_ordinary(&self) -> bool {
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
    /// Whether the effect may belong to another day. A cell's error then says nothing of how it
    /// differs from the feed.
    pub is_guess: bool,
}

/// How little a day of this kind and with this effect says of other days, from 0 to 1.
fn rarity(kind: DayKind, effect: f64) -> f64 {
    let least = match kind {
        DayKind::Ordinary => 0.0,
        DayKind::Holiday => HOLIDAY_RARITY,
        _ => BESIDE_RARITY,
    };
    (effect * effect / (effect * effect + SPECIAL_EFFECT * SPECIAL_EFFECT))
        .clamp(least, HOLIDAY_RARITY)
}

impl Midnight {
    /// The mean effect of a kind of day.
    fn effect_of(&self, kind: DayKind, weekend: bool) -> f64 {
        match kind {
            DayKind::Holiday if !weekend => self.record.mean(
                kind,
                weekend,
                HOLIDAY_PRIOR * self.shapes.whole_leisure,
                HOLIDAY_PRIOR_DAYS,
            ),
            DayKind::Holiday => self.record.mean(kind, weekend, 0.0, HOLIDAY_PRIOR_DAYS),
            _ => self.record.mean(kind, weekend, 0.0, BESIDE_PRIOR_DAYS),
        }
    }

    /// What is expected of a day that is no ordinary one. Its echo, if it has one, counts in place
    /// of its kind's effect.
    pub(super) fn special(&self, kind: DayKind, weekend: bool, echo: Option<f64>) -> Special {
        let is_holiday = kind == DayKind::Holiday;
        let effect = echo.unwrap_or_else(|| self.effect_of(kind, weekend));

        let by_effect = effect / self.shapes.whole_leisure.min(-DAY_OFF_DROP);
        let day_off = by_effect.clamp(if is_holiday { LEAST_DAY_OFF } else { 0.0 }, 1.0);
        let day_off = if weekend { 0.0 } else { day_off };

        Special {
            is_holiday,
            effect,
            day_off,
            rarity: rarity(kind, effect),
            is_guess: false,
        }
    }
}

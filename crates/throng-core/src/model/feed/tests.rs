//! The feed's figures, on counts with no noise.

use chrono::{Datelike, NaiveDate};

use super::rules::{date_of, is_weekend};
use super::*;
use crate::model::{BinState, Feed};
use crate::time::{Clock, DAY, Timestamp, Zone};

/// Monday 5 January 2015.
const START: i64 = 16_440;

/// The figures of a feed of 64 cells, with a week ahead. `count` gets the cell and the bin.
fn pooled(
    width: &str,
    days: usize,
    holidays: &[i64],
    count: impl Fn(u64, Bin) -> f64,
) -> (Pooled, Vec<Bin>) {
    let mut history = History::new(
        Clock {
            zone: Zone::UTC,
            width: width.parse().unwrap(),
        },
        Timestamp::from_seconds(START * DAY),
    );
    let per_day = history.clock.width.per_day();
    let bins: Vec<Bin> = history.bins().take((days + 7) * per_day).collect();
    for &bin in &bins[..days * per_day] {
        let mut feed = Feed::default();
        (0..64).for_each(|cell| feed.add_count(cell, count(cell, bin) as u64));
        history.add_bin(feed, BinState::Observed, Default::default());
    }
    history.holidays =
        (!holidays.is_empty()).then(|| holidays.iter().map(|day| START + day).collect());
    (Pooled::new(&Week::new(per_day), &history, &bins, 0), bins)
}

#[test]
fn an_undeclared_holiday_is_odd_and_stays_out_of_the_shape() {
    let count = |_, bin: Bin| {
        if is_weekend(bin.day) || bin.day == START + 23 {
            400.0
        } else {
            1000.0
        }
    };
    let (pooled, _) = pooled("1h", 31, &[], count);
    let at_noon = |day: usize| pooled.after(24 * day + 12);
    assert!(
        at_noon(22).ordinary > 0.99 && at_noon(23).ordinary < 0.05 && at_noon(24).ordinary > 0.99
    );
    let shapes = pooled.shapes_after(24 * 30);
    assert!((shapes.total[2 * 24] - 1.0).abs() < 1e-3 && (shapes.total[5 * 24] - 0.4).abs() < 1e-3);
}

#[test]
fn a_step_in_the_whole_feed_is_a_surprise() {
    let (pooled, _) = pooled("1h", 10, &[], |_, bin| {
        if bin.start.seconds() == (START + 9) * DAY {
            1210.0
        } else {
            1000.0
        }
    });
    // The roots rise by a tenth, and that bin is two fifths of the short window. 64 cells are heard
    // at 64/74.
    let expected = (1.1f64 / 1.04).ln() * 64.0 / 74.0;
    assert!(pooled.after(9 * 24 - 1).surprises.last_bin.abs() < 1e-9);
    assert!((pooled.after(9 * 24).surprises.last_bin / expected - 1.0).abs() < 0.03);
}

#[test]
fn the_tilt_is_how_far_offices_and_parks_have_moved_toward_their_weekend() {
    let count = |cell: u64, bin: Bin| {
        let leisure = if cell % 32 < 16 { 0.5 } else { -0.5 };
        let tilt = if is_weekend(bin.day) {
            1.0
        } else {
            0.3 * f64::from(bin.day == START + 23)
        };
        1000.0 * f64::exp(leisure * tilt)
    };
    let (pooled, _) = pooled("1h", 24, &[], count);
    assert!(pooled.after(24 * 22 + 12).tilt.abs() < 0.01);
    assert!((pooled.after(24 * 23 + 12).tilt - 0.3).abs() < 0.01);
}

#[test]
fn declared_holidays_and_their_eves_have_the_effects_of_earlier_ones() {
    let holidays = [9, 23, 37, 51, 65];
    let factor = |day: i64| {
        if holidays.contains(&day) {
            0.5
        } else {
            1.0 + 0.2 * f64::from(holidays.contains(&(day + 1)))
        }
    };
    let (pooled, bins) = pooled("1d", 62, &holidays, |_, bin| {
        1000.0 * factor(bin.day - START)
    });
    let effect = |t: usize| pooled.special(61, t, bins[t]).map(|day| day.effect);
    // Four of each have been seen, against priors of no effect that are worth 0.3 and 2.
    assert!((effect(65).unwrap() - 0.5f64.ln() * 4.0 / 4.3).abs() < 1e-3);
    assert!((effect(64).unwrap() - 1.2f64.ln() * 4.0 / 6.0).abs() < 1e-3);
    assert!(effect(63).is_none());
}

#[test]
fn earlier_years_foretell_holidays_by_date_and_by_weekday() {
    let is_off = |date: NaiveDate| match (date.month(), date.day()) {
        (12, 25) => true,
        (5, 25..) => date.weekday() == chrono::Weekday::Mon,
        _ => false,
    };
    let (pooled, bins) = pooled("1d", 8 * 365, &[], |_, bin| {
        if is_off(date_of(bin.day)) {
            300.0
        } else {
            1000.0
        }
    });
    let effect = |date: &str| {
        let t = bins
            .iter()
            .position(|bin| date_of(bin.day) == date.parse().unwrap())
            .unwrap();
        pooled
            .special(t - 7, t, bins[t])
            .map_or(0.0, |day| day.effect)
    };
    for date in ["2019-12-25", "2022-05-30"] {
        assert!(
            (effect(date) - 0.3f64.ln()).abs() < 0.06,
            "{date}: {}",
            effect(date)
        );
    }
    // Neither the first of them, nor a fourth Monday that is not the last, nor last year's date.
    for date in ["2015-12-25", "2022-05-23", "2019-05-28"] {
        assert!(effect(date).abs() < 0.13, "{date}: {}", effect(date));
    }
}

//! A change in part of the week or the day is no change of level.

use std::ops::Range;

use proptest::prelude::*;

use crate::support::*;

const CELLS: usize = 8;
const WEEK: i64 = 7 * DAY;

#[derive(Debug, Clone)]
enum Effect {
    Times(f64),
    LaterBy { hours: i64 },
}

#[derive(Debug, Clone)]
struct Change {
    first_day: i64,
    /// Monday is 0.
    weekdays: &'static [i64],
    hours: Range<i64>,
    effect: Effect,
}

impl Change {
    fn mean(&self, size: f64, time: i64) -> f64 {
        let day = (time - MONDAY) / DAY;
        let hour = time % DAY / 3600;
        let applies = day >= self.first_day
            && self.weekdays.contains(&(day % 7))
            && self.hours.contains(&hour);
        size * match self.effect {
            Effect::Times(factor) if applies => factor * daily_shape(time),
            Effect::LaterBy { hours } if applies => {
                daily_shape(time - time % DAY + (time - hours * 3600) % DAY)
            }
            _ => daily_shape(time),
        }
    }
}

fn change() -> impl Strategy<Value = Change> {
    let some_days: &[&[i64]] = &[&[5, 6], &[6], &[2], &[4, 5, 6], &[0, 1, 2, 3, 4]];
    let every_day: &[i64] = &[0, 1, 2, 3, 4, 5, 6];
    let some_hours = || (0..18i64, 3..7i64).prop_map(|(first, length)| first..first + length);
    let times = || prop::sample::select(&[0.0, 0.3, 2.0, 3.0][..]).prop_map(Effect::Times);
    let later =
        prop::sample::select(&[-2, -1, 1, 3][..]).prop_map(|hours| Effect::LaterBy { hours });
    let kinds = prop_oneof![
        (prop::sample::select(some_days), Just(0..24), times()),
        (prop::sample::select(some_days), some_hours(), times()),
        (Just(every_day), some_hours(), times()),
        (Just(every_day), Just(0..24), later),
    ];
    (21..35i64, kinds).prop_map(|(first_day, (weekdays, hours, effect))| Change {
        first_day,
        weekdays,
        hours,
        effect,
    })
}

/// The summed errors over the week after a run that ends before `day`: of its medians, and of last
/// week's counts.
fn errors_after(lab: &Lab, panel: &Panel, day: i64) -> [f64; 2] {
    lab.job(
        &format!(
            "forecast --counts counts.parquet --ahead 7d --end {}",
            utc(MONDAY + day * DAY)
        ),
        "out",
    );
    let forecasts = lab.table("out/forecasts");
    let count = |cell: i64, start: i64| {
        panel.series[cell as usize][((start - MONDAY) / panel.width) as usize].unwrap() as f64
    };
    let rows = forecasts
        .integers("cell")
        .into_iter()
        .zip(forecasts.integers("bin_start"))
        .zip(forecasts.numbers("median"));
    rows.fold([0.0; 2], |[ours, naive], ((cell, start), median)| {
        [
            ours + (count(cell, start) - median).abs(),
            naive + (count(cell, start) - count(cell, start - WEEK)).abs(),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn from_the_third_week_it_is_no_worse_than_last_weeks_count(change in change(), size in 8.0..150.0, seed: u64) {
        let lab = Lab::new();
        let panel = Panel::noisy(seed, CELLS, change.first_day + 28, 3600, |_, time| change.mean(size, time));
        panel.write(&lab, "counts.parquet");
        for day in change.first_day + 14..change.first_day + 21 {
            let [ours, naive] = errors_after(&lab, &panel, day);
            prop_assert!(ours <= naive, "{ours} against {naive}, before day {day}");
        }
    }
}

/// No one slot shows this change, and on Saturday it looks like the end of a change of level.
#[test]
fn small_counts_follow_a_drop_on_every_working_day() {
    let lab = Lab::new();
    let change = Change {
        first_day: 28,
        weekdays: &[0, 1, 2, 3, 4],
        hours: 0..24,
        effect: Effect::Times(0.3),
    };
    let panel = Panel::noisy(1, CELLS, 49, 3600, |_, time| change.mean(16.0, time));
    panel.write(&lab, "counts.parquet");
    let [ours, naive] = errors_after(&lab, &panel, 42);
    assert!(ours < 0.95 * naive, "{ours} against {naive}");
}

#[test]
fn weekdays_keep_their_level_when_weekends_close_or_open_and_saturday_when_sunday_is_shut() {
    let lab = Lab::new();
    let is_open = |cell: usize, day: i64| match cell {
        0 => day % 7 < 5 || day < 28,
        1 => day % 7 < 5 || day >= 28,
        _ => day % 7 < 6,
    };
    for cell in 0..3 {
        let mean = |_, time: i64| 40.0 * f64::from(is_open(cell, (time - MONDAY) / DAY));
        Panel::noisy(1, 1, 56, 3600, mean).write(&lab, "counts.parquet");
        lab.job("forecast --counts counts.parquet --ahead 7d", "out");
        for day in 56..63 {
            let forecast = lab
                .table("out/forecasts")
                .filter("bin_start", |start| (start - MONDAY) / DAY == day)
                .mean("mean");
            assert!(
                (forecast - mean(0, MONDAY + day * DAY)).abs() < 3.0,
                "case {cell}, day {day}: {forecast}"
            );
        }
    }
}

#[test]
fn intervals_a_day_ahead_hold_over_a_lasting_drop_in_the_whole_feed() {
    let lab = Lab::new();
    let drop = MONDAY + 29 * DAY;
    Panel::noisy(2, 16, 57, 3600, |_, time| {
        200.0 * daily_shape(time) * if time < drop { 1.0 } else { 0.3 }
    })
    .write(&lab, "counts.parquet");
    lab.job(
        "forecast --counts counts.parquet --backtest --horizons 1d",
        "out",
    );
    let share = lab
        .table("out/backtest")
        .filter("bin_start", |start| start >= drop)
        .pit_share(0.9);
    assert!((0.87..0.95).contains(&share), "{share}");
}

//! Each part alone, on numbers whose answer is known.

use pulp::Scalar;

use super::anchor::huber_precision;
use super::blend::Blend;
use super::holidays::Holidays;
use super::leash::Leash;
use super::level::{Level, Reading};
use super::plan::Plan;
use super::profiles::{OpenSlot, Profiles};
use super::recent::Recent;
use super::regression::Regression;
use super::repeats::Repeats;
use super::year::Year;
use super::*;
use crate::lanes::one;
use crate::model::feed::{Shapes, Special};
use crate::time::Bin;

#[track_caller]
fn assert_near(value: V<Scalar>, expected: f64, within: f64) {
    let value = value.lanes()[0];
    assert!(
        (value - expected).abs() <= within,
        "{value}, not {expected}"
    );
}

fn hourly() -> Common {
    Common::with_signals(24, false)
}

#[test]
fn a_regression_gives_the_ridge_solution() {
    let mut regression = Regression::new(one(0.0), [0.0; 2], [1.0; 2]);
    for (x, y) in [([1.0, 0.0], 2.0), ([1.0, 1.0], 5.0), ([0.0, 1.0], 3.0)] {
        let x = x.map(one);
        let error = y - regression::dot(&regression.weights, &x);
        regression.learn::<2>(&x, error, one(1.0), &[1.0; 2], 0.0);
    }
    // [[3, 1], [1, 3]] w = [7, 8]
    assert_near(regression.weights[0], 13.0 / 8.0, 1e-4);
    assert_near(regression.weights[1], 17.0 / 8.0, 1e-4);
}

#[test]
fn anchors_span_a_day_and_horizons_mix_in_their_logarithms() {
    let horizons =
        |per_day| [0, 1, 2, 3].map(|number| Plan::new(number, per_day, [0.5; 2]).horizon);
    assert_eq!((horizons(96), horizons(1)), ([1, 5, 21, 96], [1, 2, 4, 7]));
    let mix = Common::with_signals(96, false).mix(10);
    assert!(mix.below == 1 && (mix.share - 2f64.ln() / 4.2f64.ln()).abs() < 1e-12);
    // Five is the limit at a standard deviation of 2, so an error of 10 has half the weight.
    assert_near(huber_precision(one(10.0), one(4.0), one(2.0)), 0.125, 1e-12);
}

/// The level of a cell of 100 an hour, after spells of so many hours at a count, with the feed that
/// ordinary.
fn level_after(spells: &[(usize, f64, f64)]) -> V<Scalar> {
    let usual = one(100.0);
    let mut level = Level::new(&hourly(), usual);
    for &(hours, count, ordinary) in [(240, 100.0, 1.0)].iter().chain(spells) {
        for _ in 0..hours {
            let now = level.value * usual;
            let reading = Reading {
                count: one(count),
                calm: now,
                weight: one(1.0),
                base: usual,
                usual: [now; 2],
                last_week: usual,
                has_last_week: usual.known(),
                follows_turn_of_year: false,
                familiar: usual.known(),
                ordinary,
                rarity: 0.0,
            };
            level.learn(&hourly(), usual, &reading);
        }
    }
    level.value
}

#[test]
fn the_level_restarts_after_a_day_but_not_for_a_holiday_and_comes_back_in_hours() {
    assert_near(level_after(&[(6, 30.0, 1.0)]), 1.0, 1e-3);
    assert_near(level_after(&[(24, 30.0, 1.0)]), 0.3, 1e-3);
    assert_near(level_after(&[(24, 30.0, 0.0), (24, 100.0, 1.0)]), 1.0, 1e-3);
    assert_near(level_after(&[(48, 30.0, 0.0)]), 0.3, 1e-3);
    assert_near(level_after(&[(48, 0.0, 1.0), (4, 100.0, 1.0)]), 1.0, 0.01);
}

#[test]
fn a_slot_restarts_when_it_surprises_twice() {
    let mut repeats = Repeats::new(&hourly().week, one(0.0));
    let mut judge = |count| repeats.judge(&hourly().week, 3, one(count), one(100.0), [one(1.0); 2]);
    for once in [100.0, 20.0, 300.0, 100.0, 20.0] {
        assert_near(judge(once).share, 0.0, 0.0);
    }
    let twice = judge(24.0);
    assert_near(twice.share, 1.0, 0.0);
    assert_near(twice.count, 22.0, 1e-9);
}

/// Daily profiles after these counts, from a Monday.
fn profiles_after(counts: &[f64]) -> (Profiles<Scalar>, Repeats<Scalar>) {
    let week = Common::with_signals(1, false).week;
    let mut profiles = Profiles::new(&week, &Shapes::flat(&week), one(counts[0]), one(0.0), 6);
    let mut repeats = Repeats::new(&week, one(0.0));
    for (day, &count) in counts.iter().enumerate() {
        let mut open = OpenSlot {
            count: one(count),
            exposure: one(1.0),
            weight: one(1.0),
            ..OpenSlot::new(one(0.0))
        };
        let verdict = repeats.judge(
            &week,
            day % 7,
            one(count),
            profiles.week[day % 7],
            [one(1.0); 2],
        );
        profiles.close(&week, day % 7, &mut open, &verdict, one(1.0));
    }
    (profiles, repeats)
}

#[test]
fn profiles_are_means_by_type_and_by_weekday_without_a_freak_first_day() {
    let (plain, _) = profiles_after(&[100.0, 110.0, 90.0, 100.0, 100.0, 40.0, 60.0, 104.0]);
    assert_near(plain.day[0], 100.7, 0.2);
    assert_near(plain.day[1], 50.0, 0.5);
    assert_near(plain.week[0], 102.0, 0.2);
    let (freak, _) = profiles_after(&[300.0, 1000.0, 1000.0, 1000.0, 1000.0, 500.0, 500.0, 1000.0]);
    assert_near(freak.week[0], 1000.0, 25.0);
    assert_near(freak.day[0], 1000.0, 25.0);
}

#[test]
fn a_closing_day_leaves_its_type_behind() {
    let week = Common::with_signals(1, false).week;
    let (profiles, repeats) =
        profiles_after(&[400.0, 400.0, 400.0, 400.0, 400.0, 400.0, 0.0].repeat(5));
    let usual = |weekday: i64| {
        let bin = Bin {
            start: Default::default(),
            day: 4 + weekday,
            slot: 0,
        };
        Blend::new(one(0.0))
            .shape(
                &profiles,
                &week,
                &Shapes::flat(&week),
                (bin, 1),
                (one(1.0), repeats.noise),
            )
            .usual
    };
    assert_near(usual(5), 400.0, 4.0);
    assert_near(usual(6), 0.0, 1.0);
}

#[test]
fn a_lone_spike_is_cut_unless_it_has_been_seen_before() {
    let expected = Moments {
        mean: one(100.0),
        variance: one(100.0),
    };
    let cut = |y, highest| {
        Recent::new(one(100.0)).cut_spike(
            expected,
            one(y),
            [one(100.0), one(highest)],
            one(0.0).known(),
        )
    };
    assert_near(cut(120.0, 100.0), 120.0, 1e-6);
    // The limit is 29 above the mean, and a spike twenty times that counts for a tenth of it.
    assert_near(cut(680.0, 100.0), 102.9, 1e-6);
    assert_near(cut(680.0, 700.0), 680.0, 1e-6);
}

#[test]
fn the_leash_pulls_only_while_last_week_does_better() {
    let noise = Repeats::new(&hourly().week, one(0.0)).noise;
    let held = |forecast: f64, last_week: f64| {
        let mut leash = Leash::new(one(0.0));
        (0..200).for_each(|_| {
            leash.learn(
                &hourly().week,
                noise,
                one(100.0),
                [one(forecast); 2],
                one(last_week),
                one(1.0),
            )
        });
        leash.hold(noise, one(forecast), one(last_week), 1.0)
    };
    assert_near(held(200.0, 100.0), 105.0, 1.0);
    assert_near(held(105.0, 120.0), 105.0, 0.0);
    assert_near(held(900.0, 400.0), 900.0, 0.0);
}

#[test]
fn a_cell_takes_the_feeds_holiday_until_it_knows_its_own() {
    let day = Special {
        is_holiday: true,
        effect: -0.5,
        day_off: 0.0,
        rarity: 1.0,
        is_guess: false,
    };
    let mut holidays = Holidays::new(one(0.0));
    assert_near(
        holidays.mark(day, one(0.0)).multiplier,
        (-0.5f64).exp(),
        1e-12,
    );
    for _ in 0..24 * 30 {
        let marked = holidays.mark(day, one(0.0));
        let forecast = Moments {
            mean: marked.multiplier * 1000.0,
            variance: one(1000.0),
        };
        holidays.learn(&hourly(), &marked, one(300.0), forecast, one(1.0 / 24.0));
    }
    assert_near(holidays.mark(day, one(0.0)).multiplier, 0.3, 0.015);
    assert_near(one(holidays.effect(0).unwrap()), 0.3f64.ln(), 1e-3);
}

#[test]
fn a_week_that_stands_out_each_year_is_expected() {
    let mut year = Year::new(one(0.0));
    for week in 0..52 * 6 {
        year.add(
            one(if week % 52 == 20 { 7000.0 } else { 10_000.0 }),
            one(10_000.0),
        );
        year.close_week((week - Year::<Scalar>::LAG_WEEKS).rem_euclid(52) as usize);
    }
    assert_near(year.factor(20) / year.factor(19), 0.7, 0.025);
    assert_near(year.factor(40), 1.0, 1e-3);
}

#[test]
fn the_sparse_rate_is_the_gamma_poisson_mean() {
    let common = Common::with_signals(1440, false);
    let mut sparse = Sparse::new(one(0.0), &common);
    for bin in 0..288 {
        sparse.learn(
            &common,
            1.0,
            1.0,
            one(0.0).known(),
            one(f64::from(bin % 96 == 0)),
        );
    }
    // Three visitors in a fifth of a day, and a prior of 0.3 in as long. The last hours then ran 3
    // to 1.65 above that.
    let forecast = sparse.predict(
        Exposure {
            shape: 2.0,
            rarity: 0.0,
        },
        1000,
    );
    assert_near(forecast.mean * 576.0 / 2.0, 3.3 * 13.0 / 11.65 * 0.96, 0.15);
}

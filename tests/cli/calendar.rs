//! Holidays, declared or not, and the year.

use rand::RngExt;

use crate::support::*;

fn day_of(time: i64) -> i64 {
    (time - MONDAY).div_euclid(DAY)
}

fn mae(rows: &Frame, column: &str) -> f64 {
    let errors = rows
        .numbers("observed")
        .into_iter()
        .zip(rows.numbers(column))
        .map(|(y, ours)| (y - ours).abs());
    errors.sum::<f64>() / rows.rows.len() as f64
}

#[test]
fn a_holiday_does_not_spoil_the_days_after_it_and_a_declared_one_is_covered() {
    let lab = Lab::new();
    // No weekday twice running, which undeclared would be a new timetable.
    let holidays = [23, 36, 44, 52, 58, 66, 72];
    let mut random = random(1);
    let depths: Vec<f64> = (0..80).map(|_| random.random_range(0.6..1.1)).collect();
    let mean = |cell: usize, time: i64| {
        let as_on_sunday =
            daily_shape(MONDAY + 6 * DAY + time % DAY) * depths[day_of(time) as usize];
        (60 + 20 * cell) as f64
            * if holidays.contains(&day_of(time)) {
                as_on_sunday
            } else {
                daily_shape(time)
            }
    };
    Panel::noisy(2, 16, 80, 3600, mean).write(&lab, "counts.parquet");
    lab.write(
        "holidays.txt",
        holidays
            .map(|day| format!("{}\n", &utc(MONDAY + day * DAY)[..10]))
            .concat(),
    );
    for flags in ["", "--holidays holidays.txt"] {
        lab.job(
            &format!("forecast --counts counts.parquet --backtest --horizons 1d {flags}"),
            "out",
        );
        let backtest = lab.table("out/backtest");
        let after = |days: i64| {
            backtest.filter("bin_start", |start| {
                holidays.contains(&(day_of(start) - days))
            })
        };
        let ordinary = backtest.filter("bin_start", |start| {
            [16, 17, 18, 28, 29, 49, 63, 64].contains(&day_of(start))
        });
        // Until the next morning an undeclared one may be the start of a lasting drop, and a wide
        // law has a low median.
        let next_day = (after(1), if flags.is_empty() { "mean" } else { "median" });
        let is_clear = |start: i64| {
            !holidays.contains(&day_of(start)) && !holidays.contains(&(day_of(start) - 1))
        };
        let week_later = (after(7).filter("bin_start", is_clear), "median");
        for (rows, column) in [next_day, week_later] {
            let ratio = mae(&rows, column) / mae(&ordinary, column);
            assert!(ratio < 1.2, "{flags}, {column}: {ratio}");
        }
        assert_eq!(
            after(0).pit_share(0.8) > 0.7,
            !flags.is_empty(),
            "{}",
            after(0).pit_share(0.8)
        );
    }
}

#[test]
fn sparse_cells_take_the_feeds_holidays_and_their_eves() {
    let lab = Lab::new();
    let holidays = [9, 16, 24, 31, 37, 44, 51];
    let factor = |day: i64| match (holidays.contains(&day), holidays.contains(&(day + 1))) {
        (true, _) => 0.3,
        (_, true) => 1.6,
        _ => 1.0,
    };
    Panel::noisy(3, 400, 49, 3600, |_, time| 0.05 * factor(day_of(time)))
        .write(&lab, "counts.parquet");
    lab.write(
        "holidays.txt",
        holidays
            .map(|day| format!("{}\n", &utc(MONDAY + day * DAY)[..10]))
            .concat(),
    );
    lab.job(
        "forecast --counts counts.parquet --holidays holidays.txt --ahead 3d",
        "out",
    );
    assert!(
        lab.table("out/models")
            .texts("family")
            .iter()
            .all(|family| family == "sparse")
    );
    for day in 49..52 {
        let forecast = lab
            .table("out/forecasts")
            .filter("bin_start", |start| day_of(start) == day)
            .mean("mean");
        assert!(
            (forecast / (0.05 * factor(day)) - 1.0).abs() < 0.25,
            "day {day}: {forecast}"
        );
    }
}

#[test]
fn a_code_names_a_calendar_unless_a_file_has_that_name() {
    let lab = Lab::new();
    // Good Friday and Easter Monday.
    Panel::noisy(4, 4, 35, DAY, |_, time| {
        if [25, 28].contains(&day_of(time)) {
            200.0
        } else {
            900.0
        }
    })
    .write(&lab, "counts.parquet");
    lab.write("easter.txt", "2024-03-29\n2024-04-01\n");
    lab.job(
        "forecast --counts counts.parquet --holidays easter.txt --end 2024-04-01",
        "by-file",
    );
    lab.job(
        "forecast --counts counts.parquet --holidays de-nw --end 2024-04-01",
        "by-code",
    );
    lab.table("by-code/forecasts")
        .assert_same(&lab.table("by-file/forecasts"), 0.0);
    assert!(lab.table("by-code/forecasts").mean("mean") < 450.0);
    lab.job("update --from by-code --counts counts.parquet", "later");
    assert!((lab.table("later/models").mean("effect_holiday") - (2.0f64 / 9.0).ln()).abs() < 0.1);

    lab.write("DE-NW", "2024-03-12\n");
    lab.job(
        "forecast --counts counts.parquet --holidays DE-NW --end 2024-04-01",
        "shadowed",
    );
    assert!(lab.table("shadowed/forecasts").mean("mean") > 700.0);
    lab.refuses(
        "forecast --counts counts.parquet --holidays DE-XY",
        &["DE-XY", "neither a file", "DE-BY"],
    );
    lab.write(
        "old.csv",
        "cell,bin_start,count\n1,1980-01-01,5\n1,1980-01-02,6\n",
    );
    lab.refuses(
        "forecast --counts old.csv --holidays US",
        &["1990", "1980", "a file"],
    );
}

#[test]
fn the_year_is_learned_and_survives_an_update() {
    let lab = Lab::new();
    // The year, in the week of October's fourth Thursday.
    let half_term_of = |time: i64| {
        let thursday = utc(MONDAY + (day_of(time) / 7 * 7 + 3) * DAY);
        ("10-22"..="10-28")
            .contains(&&thursday[5..10])
            .then(|| thursday[..4].to_string())
    };
    let mean = |cell: usize, time: i64| {
        let is_christmas = &utc(time)[5..10] == "12-25";
        // Half of the cells are schools.
        let is_half_term = cell.is_multiple_of(2) && half_term_of(time).is_some();
        2000.0 * if is_christmas { 0.2 } else { 1.0 } * if is_half_term { 0.7 } else { 1.0 }
    };
    Panel::noisy(5, 8, 4 * 365, DAY, mean).write(&lab, "counts.parquet");
    let flags = "--counts counts.parquet --backtest";
    lab.job(&format!("forecast {flags} --horizons 7d"), "full");
    let backtest = lab.table("full/backtest");
    let ratio = |rows: Frame| rows.mean("mean") / rows.mean("observed");
    let christmas = |year: i32| {
        ratio(backtest.filter("bin_start", |start| {
            utc(start).starts_with(&format!("{year}-12-25"))
        }))
    };
    assert!(
        christmas(2024) > 4.0 && christmas(2026) < 1.25,
        "{}, {}",
        christmas(2024),
        christmas(2026)
    );
    for parity in [0, 1] {
        let half_term = backtest
            .filter("cell", |cell| cell % 2 == parity)
            .filter("bin_start", |start| {
                half_term_of(start).is_some_and(|year| year == "2027")
            });
        let ratio = ratio(half_term);
        // With no year, the schools would be forecast 43% too high.
        assert!(
            (0.88..1.2).contains(&ratio),
            "cells of parity {parity}: {ratio}"
        );
    }

    lab.job(
        &format!("forecast {flags} --horizons 7d --end 2026-06-01"),
        "first",
    );
    lab.job(&format!("update --from first {flags}"), "carried");
    for table in ["forecasts", "metrics"] {
        lab.table(&format!("carried/{table}"))
            .assert_same(&lab.table(&format!("full/{table}")), 0.0);
    }
}

#[test]
fn a_history_that_starts_on_a_holiday_has_wide_intervals_a_week_later() {
    let lab = Lab::new();
    Panel::noisy(6, 8, 9, 3600, |_, time| {
        100.0 * daily_shape(time) * if day_of(time) == 0 { 0.5 } else { 1.0 }
    })
    .write(&lab, "counts.parquet");
    lab.job(
        "forecast --counts counts.parquet --backtest --horizons 1d",
        "out",
    );
    let share = lab
        .table("out/backtest")
        .filter("bin_start", |start| day_of(start) == 7)
        .pit_share(0.9);
    assert!(share > 0.7, "{share}");
}

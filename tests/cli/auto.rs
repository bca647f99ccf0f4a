//! `--model auto` on simulated series whose truth is known, and holidays and covariates in both
//! models.

use std::fmt::Write;

use rand::RngExt;

use crate::support::*;

/// Scores after two weeks: MAE, and the share of randomised PITs in the central 90%.
fn scores(lab: &Lab, horizon: i64) -> (f64, f64) {
    let rows = lab
        .table("out/backtest")
        .filter("horizon", |h| h == horizon)
        .filter("bin_start", |start| start >= MONDAY + 14 * DAY);
    let errors = rows
        .numbers("observed")
        .into_iter()
        .zip(rows.numbers("median"))
        .map(|(y, median)| (y - median).abs());
    (
        errors.sum::<f64>() / rows.rows.len() as f64,
        rows.pit_share(0.9),
    )
}

#[test]
fn is_calibrated_and_near_the_best_possible_at_any_size_and_width() {
    let lab = Lab::new();
    for (size, width, cells, days) in [
        (0.5, 900, 8, 28),
        (20.0, 900, 6, 28),
        (3000.0, 3600, 16, 35),
        (4.0, 60, 1, 18),
        (300.0, DAY, 40, 120),
    ] {
        let mean = |time: i64| size * daily_shape(time + width / 2);
        let panel = Panel::noisy(1, cells, days, width, |_, time| mean(time));
        panel.write(&lab, "counts.parquet");
        lab.job(
            "forecast --counts counts.parquet --backtest --horizons 1,1d",
            "out",
        );
        let scored = panel
            .series
            .iter()
            .flat_map(|counts| (0..).zip(counts).skip((14 * DAY / width) as usize));
        let errors: Vec<f64> = scored
            .map(|(t, count)| {
                (count.unwrap() as f64 - (mean(MONDAY + t * width) + 1.0 / 3.0).floor()).abs()
            })
            .collect();
        let oracle = errors.iter().sum::<f64>() / errors.len() as f64;
        for horizon in [1, DAY / width] {
            let (mae, pit) = scores(&lab, horizon);
            // With one bin a day there are few errors to learn from, and the wide prior still
            // shows.
            let most = if width == DAY { 0.96 } else { 0.93 };
            assert!(
                mae < 1.15 * oracle && (0.87..most).contains(&pit),
                "{size} in {width} s bins: MAE {mae} against {oracle}, PIT {pit}"
            );
        }
    }
}

#[test]
fn is_calibrated_for_bursty_and_steady_cells() {
    let (lab, mut random) = (Lab::new(), random(2));
    for bursty in [true, false] {
        let count =
            |_, time| match bursty {
                true => {
                    let burst: f64 = random.sample(rand_distr::Gamma::new(1.2, 1.0).unwrap());
                    poisson(&mut random, 4.0 * burst * daily_shape(time))
                }
                false => Some(random.sample(
                    rand_distr::Binomial::new((60.0 * daily_shape(time)) as u64, 0.9).unwrap(),
                ) as i64),
            };
        Panel::new(8, 28, 1800, count).write(&lab, "counts.parquet");
        lab.job(
            "forecast --counts counts.parquet --backtest --horizons 1,3,17,48,4d",
            "out",
        );
        for horizon in [1, 3, 17, 48, 192] {
            let (_, pit) = scores(&lab, horizon);
            assert!(
                (0.87..0.94).contains(&pit),
                "bursty {bursty}, horizon {horizon}: {pit}"
            );
        }
    }
}

#[test]
fn ignores_a_spike_and_follows_a_lasting_drop() {
    let (lab, change) = (Lab::new(), MONDAY + 22 * DAY + 12 * 3600);
    let factor = |cell, time| match cell {
        0 if time == change => 50.0,
        1 if time >= change => 0.3,
        _ => 1.0,
    };
    Panel::noisy(3, 12, 28, 1800, |cell, time| {
        100.0 * factor(cell, time) * daily_shape(time)
    })
    .write(&lab, "counts.parquet");
    lab.job(
        "forecast --counts counts.parquet --backtest --horizons 1,1d",
        "out",
    );
    let backtest = lab.table("out/backtest");
    let rows = |cell: i64, horizon: i64, hours: std::ops::Range<i64>| {
        let rows = backtest
            .filter("cell", |key| key == cell)
            .filter("horizon", |h| h == horizon);
        rows.filter("bin_start", |start| {
            (change + hours.start * 3600..change + hours.end * 3600).contains(&start)
        })
    };
    for (cell, horizon, hours) in [
        (0, 1, 1..4),
        (0, 48, 24..26),
        (1, 1, 6..24),
        (1, 48, 50..74),
    ] {
        let rows = rows(cell, horizon, hours.clone());
        let ratio = rows.mean("mean") / rows.mean("observed");
        assert!(
            (0.85..1.15).contains(&ratio),
            "cell {cell}, horizon {horizon}, hours {hours:?}: {ratio}"
        );
    }
    let width = |cell| {
        (rows(cell, 48, 28..38).mean("hi_90") - rows(cell, 48, 28..38).mean("lo_90"))
            / rows(cell, 48, 28..38).mean("mean")
    };
    assert!(
        width(1) > 2.0 * width(2),
        "intervals widen while the change is in doubt"
    );
}

#[test]
fn new_and_nearly_empty_cells_say_so() {
    let lab = Lab::new();
    let mean = |cell, time| {
        [
            20.0,
            0.01,
            if time > MONDAY + 19 * DAY { 20.0 } else { 0.0 },
        ][cell]
    };
    Panel::noisy(4, 3, 20, 3600, mean).write(&lab, "counts.parquet");
    let summary = lab.job("forecast --counts counts.parquet", "out");
    assert_eq!(
        lab.table("out/models").texts("status"),
        ["ok", "sparse", "new"]
    );
    let accuracy = &summary["models"]["accuracy"][0];
    assert!(accuracy["mae"].as_f64().unwrap() < accuracy["naive_mae"].as_f64().unwrap());
}

#[test]
fn no_forecast_depends_on_later_data() {
    let (lab, cut) = (Lab::new(), MONDAY + 9 * DAY + 5 * 3600);
    let pings = wander(5, 20, MONDAY..MONDAY + 12 * DAY, 1200);
    // After the cut the agents move and mostly leave, and for a while the feed stops.
    let later = |ping: &Ping| {
        (ping.agent % 3 == 0 && ping.time > cut + 9000).then_some(Ping {
            lat: ping.lat + 0.004,
            ..*ping
        })
    };
    let changed: Vec<Ping> = pings
        .iter()
        .filter_map(|ping| {
            if ping.time < cut {
                Some(*ping)
            } else {
                later(ping)
            }
        })
        .collect();
    lab.parquet("a.parquet", columns(&pings));
    lab.parquet("b.parquet", columns(&changed));
    let cells: Vec<i64> = expected_counts(
        &pings
            .into_iter()
            .filter(|ping| ping.time < cut)
            .collect::<Vec<_>>(),
        14,
        DAY,
    )
    .iter()
    .map(|row| row[0])
    .collect();
    for model in ["auto", "paper"] {
        let [a, b] = ["a", "b"].map(|name| {
            lab.job(
                &format!(
                    "run --input {name}.parquet --bin 1h --model {model} --backtest --neighbours --parent-level 12"
                ),
                "out",
            );
            let mut rows = lab.table("out/backtest").filter("cell", |cell| cells.contains(&cell));
            let made: Vec<i64> = rows
                .integers("bin_start")
                .iter()
                .zip(rows.integers("horizon"))
                .map(|(start, h)| start - (h - 1) * 3600)
                .collect();
            let kept = rows.names.iter().position(|name| name == "observed").unwrap();
            rows.rows = rows
                .rows
                .iter()
                .zip(made)
                .filter(|(_, made)| *made <= cut)
                .map(|(row, _)| row[..kept].to_vec())
                .collect();
            rows
        });
        assert!(
            a.integers("bin_start")
                .iter()
                .any(|&start| start > cut + 20 * 3600)
        );
        a.assert_same(&b, 0.0);
    }
}

#[test]
fn planted_holidays_and_covariates_are_recovered() {
    let (lab, mut random, days) = (Lab::new(), random(6), 56);
    let holidays = [2, 9, 17, 23, 31, 38, 44, 52];
    let rain: Vec<f64> = (0..(days + 1) * 6)
        .map(|_| f64::from(random.random_range(-8..10).max(0)))
        .collect();
    let rain_at = |time: i64| rain[((time - MONDAY) / (4 * 3600)) as usize];
    let smooth = |time: i64| 1.0 + 0.5 * (time as f64 / DAY as f64 * std::f64::consts::TAU).sin();
    let mean = |_, time| {
        30.0 * smooth(time)
            * (-0.7 * f64::from(holidays.contains(&((time - MONDAY) / DAY))) - 0.05 * rain_at(time))
                .exp()
    };
    Panel::noisy(7, 4, days, 3600, mean).write(&lab, "counts.parquet");
    lab.write(
        "holidays.csv",
        holidays
            .map(|day| format!("{},Fête\n", &utc(MONDAY + day * DAY)[..10]))
            .concat(),
    );
    let (mut shared, mut by_cell) = (
        "bin_start,rain\n".to_string(),
        "cell,bin_start,rain\n".to_string(),
    );
    for time in (MONDAY..MONDAY + (days + 1) * DAY).step_by(3600) {
        writeln!(shared, "{},{}", utc(time), rain_at(time)).unwrap();
        (0..4)
            .for_each(|cell| writeln!(by_cell, "{cell},{},{}", utc(time), rain_at(time)).unwrap());
    }
    lab.write("shared.csv", shared);
    lab.write("by-cell.csv", by_cell);
    for model in ["auto", "paper"] {
        let loss = |flags: &str, output: &str| {
            lab.job(
                &format!("forecast --counts counts.parquet --model {model} --horizons 1d {flags}"),
                output,
            );
            lab.table(&format!("{output}/metrics")).mean("pinball")
        };
        assert!(
            loss("--holidays holidays.csv --covariates shared.csv", "with")
                < 0.75 * loss("", "without"),
            "{model}"
        );
        let (holiday, rain) = (
            lab.table("with/models").mean("effect_holiday"),
            lab.table("with/models").mean("effect_rain"),
        );
        assert!(
            (holiday + 0.7).abs() < 0.07 && (rain + 0.05).abs() < 0.005,
            "{model}: {holiday}, {rain}"
        );
        loss(
            "--holidays holidays.csv --covariates by-cell.csv",
            "by-cell",
        );
        lab.table("with/forecasts")
            .assert_same(&lab.table("by-cell/forecasts"), 0.0);
    }
    for file in ["shared.csv", "by-cell.csv"] {
        lab.refuses(
            &format!("forecast --counts counts.parquet --covariates {file} --ahead 2d"),
            &[file, "rain", &utc(MONDAY + (days + 1) * DAY)],
        );
    }
}

#[test]
fn a_covariate_that_drifts_does_no_harm() {
    let (lab, mut random, days) = (Lab::new(), random(8), 120);
    let mut warmth = 0.0;
    let mut step = |_| {
        warmth += random.random_range(-0.3..0.3) + 0.004;
        warmth
    };
    let warmth: Vec<f64> = (0..(days + 1) * 24).map(&mut step).collect();
    let rows = (0..)
        .zip(&warmth)
        .map(|(hour, warmth)| format!("{},{warmth}\n", utc(MONDAY + hour * 3600)));
    lab.write(
        "warmth.csv",
        format!("bin_start,warmth\n{}", rows.collect::<String>()),
    );
    for (effect, most) in [(0.0, 1.02), (0.06, 0.9)] {
        let mean = |_, time: i64| {
            100.0 * daily_shape(time) * f64::exp(effect * warmth[((time - MONDAY) / 3600) as usize])
        };
        Panel::noisy(9, 8, days, 3600, mean).write(&lab, "counts.parquet");
        let [with, without] = ["--covariates warmth.csv", ""].map(|flags| {
            lab.job(
                &format!("forecast --counts counts.parquet --backtest --horizons 1d {flags}"),
                "out",
            );
            scores(&lab, 24).0
        });
        assert!(
            with < most * without,
            "at an effect of {effect}: {with} against {without}"
        );
    }
}

#[test]
fn cells_hear_their_likes() {
    let (lab, mut random) = (Lab::new(), random(10));
    // Hour by hour, offices and parks swing against each other, so the total shows nothing.
    let mut swing = 0.0;
    let mut step = |_| {
        swing = 0.9 * swing + random.random_range(-0.2..0.2);
        swing
    };
    let swings: Vec<f64> = (0..42 * 24).map(&mut step).collect();
    let [shared, apart] = [0, 24].map(|hours_apart: usize| {
        let mean = |cell: usize, time: i64| {
            let leisure = if cell.is_multiple_of(2) { 1.0 } else { -1.0 };
            let weekend = if (time - MONDAY) / DAY % 7 >= 5 {
                0.6
            } else {
                0.0
            };
            let hour = ((time - MONDAY) / 3600) as usize + cell * hours_apart;
            15.0 * f64::exp(leisure * (weekend + swings[hour % swings.len()]))
        };
        Panel::noisy(11, 40, 42, 3600, mean).write(&lab, "counts.parquet");
        lab.job(
            "forecast --counts counts.parquet --backtest --horizons 1",
            "out",
        );
        scores(&lab, 1).0
    });
    assert!(
        shared < 0.98 * apart,
        "{shared} with one swing, and {apart} with one for each cell"
    );
}

#[test]
fn intervals_hold_after_a_gap() {
    let (lab, mut random) = (Lab::new(), random(12));
    let mut wander = 0.0;
    let is_missing = |time: i64| (time - MONDAY) / 3600 % 101 < 12;
    let count = |_, time| {
        wander = 0.97 * wander + random.random_range(-0.06..0.06);
        poisson(&mut random, 3000.0 * f64::exp(wander)).filter(|_| !is_missing(time))
    };
    Panel::new(24, 70, 3600, count).write(&lab, "counts.parquet");
    lab.job(
        "forecast --counts counts.parquet --backtest --horizons 1",
        "out",
    );
    let is_first =
        |start: i64| start > MONDAY + 14 * DAY && is_missing(start - 3600) && !is_missing(start);
    let share = lab
        .table("out/backtest")
        .filter("bin_start", is_first)
        .pit_share(0.9);
    assert!(share > 0.8, "{share}");
}

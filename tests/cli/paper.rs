//! `--model paper` against PyBATS and SciPy, and its flags.

use std::collections::HashMap;
use std::fs::File;

use crate::support::*;

fn fixture(name: &str) -> Vec<HashMap<String, String>> {
    let file = File::open(project(&format!("tests/fixtures/pybats/{name}"))).unwrap();
    let stream: Box<dyn std::io::Read> = if name.ends_with(".gz") {
        Box::new(flate2::read::GzDecoder::new(file))
    } else {
        Box::new(file)
    };
    csv::Reader::from_reader(stream)
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

fn assert_matches_pybats(flags: &str, expected: &str) -> Lab {
    let lab = Lab::new();
    std::fs::copy(
        project("tests/fixtures/pybats/counts.csv.gz"),
        lab.path("counts.csv.gz"),
    )
    .unwrap();
    lab.job(
        &format!("forecast --counts counts.csv.gz --model paper --backtest {flags}"),
        "out",
    );
    let (table, mut expected) = (lab.table("out/backtest"), fixture(expected));
    expected.sort_by_key(|row| {
        (
            row["cell"].parse::<i64>().unwrap(),
            row["bin_start"].clone(),
            row["horizon"].parse::<i64>().unwrap(),
        )
    });
    assert_eq!(
        table
            .integers("bin_start")
            .into_iter()
            .map(utc)
            .collect::<Vec<_>>(),
        expected
            .iter()
            .map(|row| row["bin_start"].clone())
            .collect::<Vec<_>>()
    );
    for name in expected[0].keys().filter(|name| *name != "bin_start") {
        let tolerance = if ["mean", "p_zero", "cdf"].contains(&name.as_str()) {
            1e-6
        } else {
            0.0
        };
        for (ours, row) in table.numbers(name).into_iter().zip(&expected) {
            let theirs: f64 = row[name].parse().unwrap_or(f64::NAN);
            assert!(
                (ours - theirs).abs() <= tolerance * theirs.max(1.0)
                    || (ours.is_nan() && theirs.is_nan()),
                "{name} is {ours} in {row:?}"
            );
        }
    }
    lab
}

#[test]
fn matches_pybats_in_all_four_families() {
    let models = assert_matches_pybats("--horizons 1,96", "forecasts.csv.gz").table("out/models");
    let expected = fixture("models.csv");
    assert_eq!(
        models.texts("family"),
        expected
            .iter()
            .map(|row| row["family"].clone())
            .collect::<Vec<_>>()
    );
    assert_eq!(
        models.numbers("trend_discount"),
        expected
            .iter()
            .map(|row| row["trend_discount"].parse().unwrap())
            .collect::<Vec<f64>>()
    );
    assert!(
        ["dlm", "poisson", "dlmm", "dcmm"]
            .iter()
            .all(|family| models.texts("family").contains(&family.to_string()))
    );
}

#[test]
fn matches_pybats_with_propagated_variance() {
    assert_matches_pybats(
        "--horizons 96 --propagate-variance",
        "forecasts-propagated.csv.gz",
    );
}

#[test]
fn metrics_equal_those_worked_out_from_the_backtest() {
    let lab = Lab::new();
    let mut panel = Panel::noisy(1, 1, 8, 3600, |_, time| 2.0 * daily_shape(time));
    panel.series[0][100] = None;
    panel.write(&lab, "counts.parquet");
    lab.job(
        "forecast --counts counts.parquet --model paper --backtest --horizons 6 --intervals 50,90",
        "out",
    );
    let (rows, metrics) = (lab.table("out/backtest"), lab.table("out/metrics"));
    assert_eq!((rows.rows.len(), metrics.integers("n")), (120, vec![119]));
    let [y, median, lo_50, hi_50, lo_90, hi_90, below, cdf] = [
        "observed",
        "median",
        "lo_50",
        "hi_50",
        "lo_90",
        "hi_90",
        "cdf_below",
        "cdf",
    ]
    .map(|name| rows.numbers(name));
    let mean = |value: &dyn Fn(usize) -> f64| {
        let values: Vec<f64> = (0..120)
            .filter(|&t| !y[t].is_nan())
            .map(value)
            .filter(|value| !value.is_nan())
            .collect();
        values.iter().sum::<f64>() / values.len() as f64
    };
    let pinball = |t: usize| {
        let quantiles = [
            (0.05, &lo_90),
            (0.25, &lo_50),
            (0.5, &median),
            (0.75, &hi_50),
            (0.95, &hi_90),
        ];
        quantiles
            .iter()
            .map(|(level, q)| f64::max(level * (y[t] - q[t]), (level - 1.0) * (y[t] - q[t])))
            .sum::<f64>()
            / 5.0
    };
    for (name, expected) in [
        ("mae", mean(&|t| (y[t] - median[t]).abs())),
        ("rmse", mean(&|t| (y[t] - median[t]).powi(2)).sqrt()),
        (
            "zape",
            mean(&|t| {
                100.0
                    * if y[t] == 0.0 {
                        median[t] / (1.0 + median[t])
                    } else {
                        (y[t] - median[t]).abs() / y[t]
                    }
            }),
        ),
        ("pinball", mean(&pinball)),
        (
            "coverage_50",
            mean(&|t| f64::from((lo_50[t]..=hi_50[t]).contains(&y[t]))),
        ),
        (
            "pit_90",
            mean(&|t| (cdf[t].min(0.95) - below[t].max(0.05)).max(0.0) / (cdf[t] - below[t])),
        ),
        (
            "naive_mae",
            mean(&|t| {
                panel.series[0][48 + t].map_or(f64::NAN, |before| (y[t] - before as f64).abs())
            }),
        ),
    ] {
        assert!(
            (metrics.mean(name) - expected).abs() < 1e-9,
            "{name} is {}, not {expected}",
            metrics.mean(name)
        );
    }
}

#[test]
fn degenerate_series_get_finite_ordered_forecasts_and_a_status() {
    let (lab, mut random) = (Lab::new(), random(2));
    let count = |cell, time| match cell {
        0 => Some(0),
        1 => Some(7),
        2 => Some(5000),
        3 => Some(if time == MONDAY + 5 * DAY {
            10_000_000
        } else {
            0
        }),
        4 => poisson(&mut random, 1e7 * daily_shape(time)),
        5 => Some(if time % DAY < 6 * 3600 { 1 } else { 0 }),
        6 => Some(if time < MONDAY + 4 * DAY {
            3
        } else {
            1_000_000_000_000
        }),
        _ => None,
    };
    Panel::new(8, 60, 3600, count).write(&lab, "counts.parquet");
    let short = format!("--end {}", utc(MONDAY + 7200));
    for flags in [
        "--model paper --propagate-variance",
        "--model auto",
        &format!("--model paper {short}"),
        &short,
    ] {
        lab.job(
            &format!("forecast --counts counts.parquet --backtest --paths 2 {flags}"),
            "out",
        );
        for table in [lab.table("out/forecasts"), lab.table("out/backtest")] {
            let quantiles = [
                "lo_95", "lo_90", "lo_80", "median", "hi_80", "hi_90", "hi_95",
            ]
            .map(|name| table.integers(name));
            assert!(
                (0..table.rows.len()).all(|row| quantiles
                    .iter()
                    .map(|column| column[row])
                    .is_sorted()
                    && quantiles[0][row] >= 0),
                "{flags}"
            );
            assert!(
                table
                    .numbers("mean")
                    .iter()
                    .all(|mean| mean.is_finite() && *mean >= 0.0),
                "{flags}"
            );
            assert!(
                table
                    .numbers("p_zero")
                    .iter()
                    .all(|p| (0.0..=1.0).contains(p)),
                "{flags}"
            );
        }
        let (statuses, forecasts) = (
            lab.table("out/models").texts("status"),
            lab.table("out/forecasts"),
        );
        assert_eq!(forecasts.rows.len(), 8 * 24);
        if flags.contains("--end") {
            assert_eq!(statuses[..3], ["empty", "short", "short"]);
        } else {
            assert_eq!(
                statuses[..5],
                ["empty", "constant", "constant", "huge", "huge"]
            );
            for (cell, count) in [(0, 0), (1, 7), (2, 5000), (3, 0)] {
                assert_eq!(
                    forecasts
                        .filter("cell", |key| key == cell)
                        .integers("median"),
                    [count; 24],
                    "{flags}"
                );
            }
        }
    }
}

#[test]
fn a_filter_that_runs_away_says_so() {
    let lab = Lab::new();
    Panel::noisy(5, 32, 14, 900, |_, time| 0.3 * daily_shape(time)).write(&lab, "counts.parquet");
    let diverged = |discount: f64| {
        lab.job(
            &format!(
                "forecast --counts counts.parquet --model paper --seasonal-discount {discount}"
            ),
            "out",
        );
        let (statuses, forecasts) = (
            lab.table("out/models").texts("status"),
            lab.table("out/forecasts"),
        );
        let counts = lab.table("out/counts");
        for (cell, status) in (0..).zip(&statuses) {
            let most = counts
                .filter("cell", |key| key == cell)
                .integers("count")
                .into_iter()
                .max()
                .unwrap();
            let means = forecasts.filter("cell", |key| key == cell).numbers("mean");
            assert_eq!(
                status == "diverged",
                means.iter().any(|mean| *mean > 100.0 * (most + 1) as f64)
            );
        }
        statuses
            .iter()
            .filter(|status| *status == "diverged")
            .count()
    };
    assert_eq!(diverged(0.994), 0);
    assert!(diverged(0.8) > 0);
}

#[test]
fn flags_set_the_family_discounts_and_seasons() {
    let lab = Lab::new();
    let weekly = |time: i64| {
        1.0 + 0.7 * ((time - MONDAY) as f64 / (7 * DAY) as f64 * std::f64::consts::TAU).sin()
    };
    Panel::noisy(3, 4, 35, 3600, |_, time| 30.0 * weekly(time)).write(&lab, "counts.parquet");
    let mae = |flags: &str| {
        lab.job(
            &format!(
                "forecast --counts counts.parquet --model paper --horizons 1d --train 7d {flags}"
            ),
            "out",
        );
        lab.table("out/metrics").mean("mae")
    };
    assert!(mae("--seasons 1d:1,1w:3 --trend-discount 1") < 0.7 * mae(""));
    mae("--family dlmm --trend-discount 0.93 --seasonal-discount 0.98 --variance-discount 0.8");
    let models = lab.table("out/models");
    assert_eq!(models.texts("family"), ["dlmm"; 4]);
    assert_eq!(
        ["trend", "seasonal", "variance"]
            .map(|name| models.numbers(&format!("{name}_discount"))[0]),
        [0.93, 0.98, 0.8]
    );
}

#[test]
fn the_search_comes_close_to_the_full_grid() {
    let lab = Lab::new();
    Panel::noisy(4, 12, 4, 3600, |cell, time| {
        (cell * cell + 1) as f64 * daily_shape(time)
    })
    .write(&lab, "counts.parquet");
    let [usual, search, grid] = ["", "--tune", "--tune grid"].map(|flags| {
        lab.job(
            &format!("forecast --counts counts.parquet --model paper {flags}"),
            "out",
        );
        lab.table("out/models").mean("training_mae")
    });
    assert!(
        grid <= search && search < usual && search < 1.03 * grid,
        "{usual} {search} {grid}"
    );
}

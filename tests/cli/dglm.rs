//! SQL's `dglm`, which is the paper's model in plain matrices, beside the same model on lanes.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, TimestampMicrosecondArray};
use proptest::prelude::*;
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::sql::query;
use crate::support::*;

const COLUMNS: [&str; 6] = ["cell", "bin_start", "mean", "median", "lo_90", "hi_90"];
/// The job's own rules about the whole feed are turned off, so that each series stands alone.
const PAPER: &str =
    "--model paper --absent missing --empty-bins missing --thin-bins observed --intervals 90";

fn unnested(groups: &str) -> String {
    let fields: Vec<String> = COLUMNS[1..]
        .iter()
        .map(|name| format!("f['{name}'] AS {name}"))
        .collect();
    format!(
        "SELECT cell, {} FROM (SELECT cell, unnest(forecasts) AS f FROM ({groups}))",
        fields.join(", ")
    )
}

/// Two series of each family, with gaps and nulls, in no order and in several files. All have the
/// first and last bins.
fn write_series(lab: &Lab, seed: u64, starts: &[i64]) {
    let mut random = random(seed);
    let mut rows = Vec::new();
    for cell in 0..8 {
        let size = if cell % 2 == 0 {
            random.random_range(150.0..5000.0)
        } else {
            random.random_range(6.0..20.0)
        };
        let visits = if cell % 4 < 2 {
            1.0
        } else {
            random.random_range(0.4..0.6)
        };
        let gap = random.random_range(2..starts.len());
        let gap = gap..gap + random.random_range(0..starts.len() / 4);
        for (t, &start) in starts.iter().enumerate() {
            let mean = size * daily_shape(start).max(0.8) * f64::from(random.random_bool(visits));
            let count = poisson(&mut random, mean).filter(|_| random.random_bool(0.97));
            if t < 2 || t == starts.len() - 1 || !(gap.contains(&t) || random.random_bool(0.1)) {
                rows.push((cell, start * 1_000_000, count));
            }
        }
    }
    rows.shuffle(&mut random);
    for (part, rows) in rows.chunks(rows.len() / 3 + 1).enumerate() {
        let starts = TimestampMicrosecondArray::from_iter_values(rows.iter().map(|row| row.1))
            .with_timezone("UTC");
        lab.parquet(
            &format!("counts/{part}.parquet"),
            vec![
                (
                    "cell",
                    Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.0))),
                ),
                ("bin_start", Arc::new(starts)),
                (
                    "count",
                    Arc::new(rows.iter().map(|row| row.2).collect::<Int64Array>()),
                ),
            ],
        );
    }
}

fn assert_agrees_with_the_lanes(lab: &Lab, flags: &str, call: &str) {
    lab.job(&format!("forecast --counts counts {PAPER} {flags}"), "run");
    let lanes = query(
        lab,
        "--run run",
        &format!("SELECT {} FROM forecasts", COLUMNS.join(", ")),
    );
    let groups = format!("SELECT cell, {call} AS forecasts FROM 'counts/*.parquet' GROUP BY cell");
    query(lab, "", &unnested(&groups)).assert_same(&lanes, 1e-6);
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn matrices_and_lanes_agree_for_every_family(
        seed: u64,
        width in prop::sample::select(vec![900, 1800, 3600]),
        days in 2..12i64,
        first in 0..24i64,
        ahead in 1..40,
    ) {
        let lab = Lab::new();
        let starts: Vec<i64> = (0..days * DAY / width).map(|t| MONDAY + first * 3600 + t * width).collect();
        write_series(&lab, seed, &starts);
        assert_agrees_with_the_lanes(&lab, &format!("--ahead {ahead}"), &format!("dglm(count, bin_start, {ahead})"));
        let families = lab.ok("sql --run run --format csv \"SELECT family FROM models\"");
        let families: BTreeSet<&str> = families.lines().skip(1).collect();
        prop_assert_eq!(families, BTreeSet::from(["dcmm", "dlm", "dlmm", "poisson"]));
    }
}

#[test]
fn bins_follow_the_clock_that_the_times_are_shown_on() {
    // New York's clocks went forward on 10 March 2024, and back on 3 November.
    for first_day in [2, 240] {
        let lab = Lab::new();
        let starts: Vec<i64> = (0..7 * 48)
            .map(|t| MONDAY + first_day * DAY + t * 1800)
            .collect();
        write_series(&lab, 1, &starts);
        let call = "dglm(count, bin_start AT TIME ZONE 'America/New_York')";
        assert_agrees_with_the_lanes(&lab, "--timezone America/New_York", call);
    }
    let lab = Lab::new();
    write_series(
        &lab,
        2,
        &(0..120)
            .map(|t| MONDAY + 1800 + t * 3600)
            .collect::<Vec<_>>(),
    );
    assert_agrees_with_the_lanes(
        &lab,
        "--timezone Asia/Kolkata --ahead 6h",
        "dglm(count, bin_start, '6h')",
    );
}

#[test]
fn awkward_series_get_finite_forecasts() {
    let lab = Lab::new();
    let count = |cell: usize, time: i64| {
        let hour = (time - MONDAY) / 3600;
        Some(
            [
                0,
                1,
                70,
                1_000_000_000_000,
                i64::from(hour % 24 < 6),
                if hour < 500 { 0 } else { 9_000_000 },
            ][cell],
        )
    };
    Panel::new(6, 200, 3600, count).write(&lab, "counts.parquet");
    let groups =
        "SELECT cell, dglm(count, bin_start, 1) AS forecasts FROM 'counts.parquet' GROUP BY cell";
    let sql = format!(
        "SELECT median FROM ({}) WHERE mean BETWEEN 0 AND 2e12 ORDER BY cell",
        unnested(groups)
    );
    let medians = lab.ok(&format!("sql --format csv \"{sql}\""));
    let medians: Vec<f64> = medians
        .lines()
        .skip(1)
        .map(|line| line.parse().unwrap())
        .collect();
    assert_eq!(medians[..5], [0.0, 1.0, 70.0, 1e12, 1.0]);
    assert!((medians[5] / 9e6 - 1.0).abs() < 0.01, "{medians:?}");
}

#[test]
fn wrong_groups_are_refused_and_one_row_gives_null() {
    let lab = Lab::new();
    let over = |call: &str, rows: &str| {
        format!("sql --format csv \"SELECT {call} FROM (VALUES {rows}) t (n, at)\"")
    };
    let good = "(1, '2024-03-04'), (2, '2024-03-05')";
    assert_eq!(
        lab.ok(&over(
            "dglm(n, t.at) IS NULL AS none",
            "(1, '2024-03-04'), (5, NULL)"
        )),
        "none\ntrue\n"
    );
    assert_eq!(
        lab.ok(&over("dglm(n, t.at)[1]['bin_start'] AS next", good)),
        "next\n2024-03-06T00:00:00Z\n"
    );
    for (call, rows, words) in [
        (
            "dglm(n, t.at)",
            "(1, '2024-03-04'), (2, '2024-03-04')",
            "two rows for 2024-03-04",
        ),
        ("dglm(n, t.at)", "(-1, '2024-03-04')", "whole number"),
        ("dglm(n, t.at)", "(1.5, '2024-03-04')", "whole number"),
        (
            "dglm(n, t.at)",
            "(1, '2024-03-04'), (2, '2024-03-04 00:00:07')",
            "date_bin",
        ),
        (
            "dglm(n, t.at)",
            "(1, '1970-01-01'), (2, '2024-03-04 00:01:00')",
            "over the limit",
        ),
        ("dglm(n, t.at, 0)", good, "from 1 to"),
        ("dglm(n, t.at, n)", good, "give a constant"),
        ("dglm(t.at, n)", good, "a number and then a time"),
    ] {
        lab.fails(&over(call, rows), &[words]);
    }
}

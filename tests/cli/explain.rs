//! `--explain` and `--explain analyze`. `cluster.rs` has them on a cluster.

use std::fs;

use crate::support::*;

fn lab_with_pings() -> (Lab, Vec<Ping>) {
    let lab = Lab::new();
    let pings = wander(1, 10, MONDAY..MONDAY + 5 * DAY, 1200);
    lab.parquet("pings.parquet", columns(&pings));
    (lab, pings)
}

#[test]
fn explain_draws_the_plans_and_writes_nothing() {
    let (lab, _) = lab_with_pings();
    let text =
        lab.ok("run --input pings.parquet --start 2024-03-05 --partitions 3 --work-dir work --output out --explain");
    let counting = "\
counting:
  WriteTablesExec: counts
    FeedTotalsExec: sums each bin's counts
      DistinctAgentsExec: (cell, bin_start, count)
        RepartitionExec: partitioning=Hash([cell@0, stretch@1], 3), input_partitions=1
          StaysExec: (cell, stretch, agent, bins), bins of 15m in UTC
            ProjectionExec: expr=[s2_cell(lat@1, lon@2, 14) as cell, agent@0 as agent, time@3 as time]
              DataSourceExec: pings, files=1, tasks=1, projection=[agent, lat, lon, time], filter=time >= 2024-03-05T00:00:00Z
";
    assert!(text.starts_with(counting), "{text}");
    assert!(
        text.contains("WriteTablesExec: forecasts, metrics, anomalies, models\n    DglmExec"),
        "{text}"
    );
    assert_eq!(
        fs::read_dir(lab.path("")).unwrap().count(),
        1,
        "only the input is there"
    );
}

#[test]
fn each_grid_has_its_function_in_the_plan() {
    let (lab, _) = lab_with_pings();
    for (flags, call) in [
        ("--grid h3", "h3_cell(lat@1, lon@2, 8)"),
        (
            "--grid geohash --position last",
            "geohash_cell(lat@1, lon@2, 6)",
        ),
        ("--level 12 --measure flows", "s2_cell(lat@1, lon@2, 12)"),
    ] {
        let text = lab.ok(&format!("count --input pings.parquet {flags} --explain"));
        assert!(text.contains(call), "{text}");
    }
}

#[test]
fn what_is_explained_is_what_runs() {
    let (lab, _) = lab_with_pings();
    lab.job("run --input pings.parquet --end 2024-03-08", "before");
    lab.write(
        "table.csv",
        "cell,bin_start,count\n1,2024-03-04 00:00,5\n1,2024-03-04 01:00,6\n",
    );
    for line in [
        "run --input pings.parquet --backtest --parent-level 10",
        "count --input pings.parquet --measure flows",
        "count --input pings.parquet --hold 1h",
        "run --incremental --input pings.parquet --end 2024-03-08",
        "count --input pings.parquet --level 12-15 --split-above 1",
        "forecast --counts table.csv --bin 1h",
        "update --from before --input pings.parquet",
    ] {
        let planned = Plans::of(&lab.job(&format!("{line} --explain"), "before-too"));
        assert_eq!(
            planned.outline(),
            Plans::of(&lab.job(&format!("{line} --explain analyze"), "out")).outline(),
            "{line}"
        );
    }
    assert!(!lab.path("before-too").exists());
}

#[test]
fn a_later_night_is_explained_as_it_runs() {
    let (lab, _) = lab_with_pings();
    // The span's first bins are empty, so no night changes them.
    let night = "run --incremental --input *.parquet --start 2024-03-01 --output out --json";
    let plans =
        |how: &str| Plans::of(&serde_json::from_str(&lab.ok(&format!("{night} {how}"))).unwrap());
    lab.ok(night);
    lab.parquet(
        "more.parquet",
        columns(&wander(2, 10, MONDAY + 5 * DAY..MONDAY + 6 * DAY, 1200)),
    );

    let manifest = fs::read(lab.path("out/manifest.json")).unwrap();
    let planned = plans("--explain");
    assert_eq!(fs::read(lab.path("out/manifest.json")).unwrap(), manifest);
    assert_eq!(
        fs::read_dir(lab.path("out"))
            .unwrap()
            .filter(|entry| entry.as_ref().unwrap().path().is_file())
            .count(),
        3
    );
    assert_eq!(planned.outline(), plans("--explain analyze").outline());
}

#[test]
fn analyze_counts_each_operators_rows_and_changes_no_table() {
    let (lab, pings) = lab_with_pings();
    assert!(
        lab.job("run --input pings.parquet", "plain")
            .get("plans")
            .is_none()
    );
    let summary = lab.job("run --input pings.parquet --explain analyze", "analyzed");
    lab.same_runs("plain", "analyzed");

    let plans = Plans::of(&summary);
    let rows = |operator| plans.figure("counting", operator, "output_rows");
    assert_eq!(
        [rows("DataSourceExec"), rows("ProjectionExec")],
        [pings.len() as u64; 2]
    );
    assert_eq!(rows("RepartitionExec"), rows("StaysExec"));
    assert_eq!(
        [rows("DistinctAgentsExec"), rows("WriteTablesExec")],
        [expected_counts(&pings, 14, 900).len() as u64; 2]
    );
    let tables = ["forecasts", "metrics", "anomalies", "models"]
        .map(|table| summary["tables"][table].as_u64().unwrap());
    assert_eq!(
        plans.figure("modelling", "DglmExec", "output_rows"),
        tables.iter().sum::<u64>()
    );
    assert!(plans.figure("counting", "DistinctAgentsExec", "peak_mem_used") > 0);
    assert_eq!(
        plans.figure("counting", "DistinctAgentsExec", "spill_count"),
        0
    );

    let text = lab.ok("count --input pings.parquet --output text --explain analyze");
    assert!(
        text.contains("elapsed_compute=") && text.contains("\nWrote "),
        "{text}"
    );
}

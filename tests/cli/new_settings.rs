//! An incremental run changes its settings, and keeps the history whose pings are gone.

use std::fs;

use serde_json::json;

use crate::support::nights::*;
use crate::support::*;

/// A run of six days, whose first two have expired.
fn with_expired_days(flags: &str, pings: &[Ping]) -> Nights {
    let nights = Nights::with_days(flags, pings, 0..5);
    nights.run("");
    nights.deliver("5", &days(pings, 5..6));
    ["0", "1"].into_iter().for_each(|day| nights.expire(day));
    nights.check();
    nights
}

#[test]
fn other_models_are_replayed_from_the_kept_counts() {
    let pings = wander(1, 24, MONDAY..MONDAY + 7 * DAY, HOUR);
    let nights = with_expired_days(SMALL, &pings);
    for flags in [
        "--ahead 2d --intervals 50,99",
        "--paths 3 --false-alarms 20 --backtest",
        "--model paper --train 2d",
        "",
    ] {
        let summary = nights.check_with(flags, "");
        assert_eq!(summary["rows_read"], 0, "{flags}");
        assert_eq!(summary["alerts"], json!([]), "{flags}");
        assert_eq!(nights.run(flags)["incremental"]["up_to_date"], true);
    }

    nights.deliver("6", &days(&pings, 6..7));
    assert!(nights.check()["incremental"]["resumed_at"].is_string());
}

#[test]
fn what_the_counts_mean_cannot_change() {
    let nights = Nights::with_days(SMALL, &city(9, 3), 0..3);
    let lab = &nights.lab;
    lab.job(&format!("run --input lake {SMALL}"), "run");
    lab.fails(&nights.line(""), &["without --incremental", "--overwrite"]);
    nights.check_with("", "--overwrite");
    for (flags, saved) in [
        ("--level 12", "--level 13"),
        ("--where \"lat > 1\"", "--where none"),
        ("--timezone Asia/Tokyo", "--timezone UTC"),
    ] {
        lab.fails(
            &nights.line(flags),
            &[&flags.replace('"', ""), saved, "another --output"],
        );
    }
    lab.refuses("run --input lake --revise 2d", &["add --incremental"]);
    assert!(
        lab.ok(&nights.line("--bin 120m --revise 2d"))
            .starts_with("Nothing new")
    );

    let varying = "--level 10-14 --split-above 3";
    nights.check_with(varying, "--overwrite");
    lab.fails(
        &nights.line(&format!("{varying} --train 2d")),
        &["--train 2d", "--train 1d"],
    );
}

#[test]
fn a_column_may_be_renamed() {
    let pings = wander(2, 24, MONDAY..MONDAY + 6 * DAY, HOUR);
    let nights = with_expired_days(SMALL, &pings);
    for day in 2..6 {
        let mut renamed = columns(&days(&pings, day..day + 1));
        renamed[0].0 = "fleet_number";
        nights.lab.parquet(&format!("lake/{day}.parquet"), renamed);
    }
    nights.check_with("", "--agent-column fleet_number");
}

/// The first so many of three zones. The last has all the pings.
fn zones(count: usize) -> String {
    let rows = [
        "a,\"POLYGON ((-75 40, -73 40, -73 40.747, -75 40.747, -75 40))\"\n",
        "c,\"POLYGON ((-75 40.753, -73 40.753, -73 41, -75 41, -75 40.753))\"\n",
        "b,\"POLYGON ((-75 40, -73 40, -73 41, -75 41, -75 40))\"\n",
    ];
    format!("name,wkt\n{}", rows[..count].concat())
}

#[test]
fn an_added_zone_is_counted_as_far_back_as_pings_exist() {
    let pings = wander(3, 200, MONDAY..MONDAY + 7 * DAY, HOUR);
    let nights = Nights::with_days("--zones zones.csv --bin 2h --train 1d", &pings, 0..5);
    let lab = &nights.lab;
    lab.write("zones.csv", zones(2));
    nights.run("");
    nights.expire("0");
    nights.check();

    // Another day expires that night, but for a few pings that came late.
    lab.write("zones.csv", zones(3));
    let stragglers: Vec<Ping> = days(&pings, 1..2)
        .into_iter()
        .filter(|ping| ping.agent % 20 == 0)
        .collect();
    lab.parquet("lake/1.parquet", columns(&stragglers));
    nights.run("");
    nights.deliver("5", &days(&pings, 5..6));
    assert_eq!(nights.run("")["alerts"], json!([]));

    lab.job("count --input archive --zones zones.csv --bin 2h", "fresh");
    let counts = |run: &str, condition: &str| {
        let query = format!("SELECT * FROM counts WHERE {condition} ORDER BY cell, bin_start");
        lab.ok(&format!("sql --run {run} --format csv \"{query}\""))
    };
    let known = "cell <> 'b' OR bin_start >= '2024-03-06'";
    assert_eq!(counts("run", known), counts("fresh", known));
    let missing = counts("run", &format!("NOT ({known})"));
    assert_eq!(
        missing.lines().filter(|line| line.ends_with(',')).count(),
        24,
        "{missing}"
    );

    // The models take those bins as missing: they forecast what the zone has, and find no surge.
    let means = lab.ok(
        "sql --run run --format csv \"SELECT min(mean) > 150 FROM forecasts WHERE cell = 'b'\"",
    );
    assert!(means.ends_with("true\n"), "{means}");
    assert!(
        !lab.table("run/anomalies")
            .texts("cell")
            .contains(&"b".into())
    );
    lab.ok("report run");

    // The pings come back.
    for day in ["0", "1"] {
        fs::copy(
            lab.path(&format!("archive/{day}.parquet")),
            lab.path(&format!("lake/{day}.parquet")),
        )
        .unwrap();
    }
    nights.check();

    lab.write("zones.csv", zones(3).replace("40.753", "40.754"));
    lab.fails(
        &nights.line(""),
        &["zone c has gone or changed", "another --output"],
    );
}

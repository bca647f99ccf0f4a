//! A short delivery spoils no forecast and is one event. A quiet city is real.

use serde_json::{Value, json};

use crate::support::*;

const FLAGS: &str = "--input pings.parquet --level 15 --bin 1h";
const LAST_DAY: i64 = MONDAY + 9 * DAY;

fn run(lab: &Lab, days: i64, flags: &str, change: impl Fn(Ping) -> Option<Ping>) -> Value {
    let pings = wander(1, 1200, MONDAY..MONDAY + days * DAY, 3600);
    let changed: Vec<Ping> = pings
        .into_iter()
        .filter_map(|ping| {
            if ping.time < LAST_DAY {
                Some(ping)
            } else {
                change(ping)
            }
        })
        .collect();
    lab.parquet("pings.parquet", columns(&changed));
    lab.job(&format!("run {FLAGS} {flags}"), "out")
}

fn tomorrow(lab: &Lab) -> f64 {
    lab.table("out/forecasts").numbers("mean").iter().sum()
}

fn scored(summary: &Value) -> u64 {
    summary["models"]["accuracy"][0]["n"].as_u64().unwrap()
        / summary["tables"]["models"].as_u64().unwrap()
}

#[test]
fn half_a_delivery_leaves_tomorrow_whole() {
    let lab = Lab::new();
    let whole = run(&lab, 10, "", Some);
    assert_eq!(
        (&whole["warnings"], &whole["thin_feed"]),
        (&json!([]), &json!([]))
    );
    let expected = tomorrow(&lab);
    let half = |ping: Ping| (ping.agent % 2 == 0).then_some(ping);
    for (flags, is_whole, bins_lost) in [
        ("", true, 0),
        ("--thin-bins missing", true, 24),
        ("--thin-bins observed", false, 0),
    ] {
        let summary = run(&lab, 10, flags, half);
        let share = tomorrow(&lab) / expected;
        assert!(
            if is_whole {
                (share - 1.0).abs() < 0.03
            } else {
                share < 0.8
            },
            "{flags}: {share}"
        );
        assert_eq!(scored(&summary) + bins_lost, scored(&whole));
        assert_eq!(
            summary["tables"]["anomalies"].as_u64() <= whole["tables"]["anomalies"].as_u64(),
            is_whole
        );
        let [spell] = &summary["thin_feed"].as_array().unwrap()[..] else {
            panic!("{summary}")
        };
        assert_eq!(
            (&spell["start"], &spell["pings"]),
            (&json!(utc(LAST_DAY)), &json!(0.5))
        );
    }
}

#[test]
fn a_missing_quarter_gives_a_warning_however_the_job_is_divided() {
    let lab = Lab::new();
    let summary = run(&lab, 10, "", |ping| (ping.agent % 4 > 0).then_some(ping));
    let [warning] = &summary["warnings"].as_array().unwrap()[..] else {
        panic!("{summary}")
    };
    assert!(
        warning.as_str().unwrap().contains("75% of its pings"),
        "{warning}"
    );

    lab.job(&format!("count {FLAGS}"), "counted");
    lab.job("forecast --counts counted", "modelled");
    lab.same_runs("modelled", "out");
    lab.job(
        &format!("run {FLAGS} --end {}", utc(LAST_DAY + 14 * 3600)),
        "first",
    );
    let update = lab.job("update --from first --input pings.parquet", "second");
    assert_eq!(update["thin_feed"], summary["thin_feed"]);
    lab.table("second/forecasts")
        .assert_same(&lab.table("out/forecasts"), 0.0);
}

#[test]
fn a_drop_that_lasts_becomes_the_new_normal_with_no_flood_of_anomalies() {
    let lab = Lab::new();
    let whole = run(&lab, 19, "", Some);
    let expected = tomorrow(&lab);
    let summary = run(&lab, 19, "", |ping| (ping.agent % 2 == 0).then_some(ping));
    assert!(
        (tomorrow(&lab) / expected - 0.5).abs() < 0.05,
        "{}",
        tomorrow(&lab) / expected
    );
    assert_eq!(summary["thin_feed"][0]["end"], utc(LAST_DAY + 7 * DAY));
    assert!(
        summary["tables"]["anomalies"].as_u64().unwrap()
            <= whole["tables"]["anomalies"].as_u64().unwrap() + 2
    );
}

#[test]
fn a_day_at_home_is_scored_and_reported() {
    let lab = Lab::new();
    let at_home = |ping: Ping| {
        Some(Ping {
            lat: 40.9 + (ping.agent % 20) as f64 / 100.0,
            lon: -74.0,
            ..ping
        })
    };
    let summary = run(&lab, 10, "", at_home);
    assert_eq!(
        (&summary["thin_feed"], scored(&summary)),
        (&json!([]), 7 * 24)
    );
    assert!(
        lab.table("out/anomalies")
            .texts("direction")
            .iter()
            .filter(|direction| *direction == "drop")
            .count()
            >= 5
    );
}

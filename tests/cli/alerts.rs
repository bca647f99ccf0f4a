//! What wakes an operator: alerts, `--fail-on` and `--stale-after`, and the way past a bad file.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::nights::*;
use crate::support::*;

/// What a job that fails prints under `--json`.
fn failure(lab: &Lab, line: &str) -> Value {
    let output = lab.attempt(&format!("{line} --json"));
    assert_eq!(output.status.code(), Some(2), "{line}");
    let json: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(json["error"]["status"], 2);
    json
}

#[test]
fn an_outage_is_told_once_and_may_stop_the_night() {
    let pings = wander(1, 24, MONDAY..MONDAY + 8 * DAY, HOUR);
    let nights = Nights::with_days(SMALL, &pings, 0..5);
    assert_eq!(nights.check_with("", "--fail-on any")["alerts"], json!([]));

    nights.deliver("6", &days(&pings, 6..7));
    let failed = failure(&nights.lab, &nights.line("--fail-on stale,outage"));
    assert!(alerts(&failed, "outage")[0].contains("from 2024-03-09 00:00 to 2024-03-10 00:00"));
    nights.lab.same_runs("run", "fresh");

    let summary = nights.check_with("", "--fail-on history");
    assert_eq!(summary["alerts"], failed["alerts"]);
    assert_eq!(summary["warnings"], json!(alerts(&summary, "outage")));

    nights.deliver("7", &days(&pings, 7..8));
    assert_eq!(nights.check_with("", "--fail-on any")["alerts"], json!([]));
}

#[test]
fn a_feed_that_has_stopped_is_stale_even_with_nothing_new() {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let nights = Nights::new(SMALL);
    nights.deliver("all", &wander(2, 24, now - 6 * DAY..now - 3 * DAY, HOUR));
    assert!(alerts(&nights.check_with("", "--stale-after 4d"), "stale").is_empty());

    let idle = nights.check_with("", "--stale-after 2d");
    assert_eq!(idle["incremental"]["up_to_date"], true);
    assert!(alerts(&idle, "stale")[0].contains("--stale-after 2d"));
    nights.lab.fails(
        &nights.line("--stale-after 2d --fail-on stale"),
        &["stale alert"],
    );

    let until_now = format!("count --input lake --end {} --stale-after 2d", utc(now));
    assert_eq!(
        alerts(&nights.lab.job(&until_now, "counted"), "stale").len(),
        1
    );
}

#[test]
fn any_failure_of_a_job_is_json() {
    let lab = Lab::new();
    for (flags, words) in [
        ("--input nowhere", "nowhere"),
        ("--fail-on outrage", "outage, thin-feed"),
    ] {
        let json = failure(&lab, &format!("count --output out {flags}"));
        assert!(
            json["error"]["message"].as_str().unwrap().contains(words),
            "{json}"
        );
        assert_eq!(json["alerts"], json!([]));
    }
}

#[test]
fn excluded_files_block_no_night() {
    let nights = Nights::with_days(SMALL, &city(3, 3), 0..3);
    let lab = &nights.lab;
    lab.write("lake/torn.parquet", "PAR1 and no more");
    lab.write("lake/retry/a/3.parquet", "PAR1 and no more");
    lab.fails(&nights.line("--exclude retry"), &["torn.parquet"]);
    lab.fails(&nights.line("--exclude *.parquet"), &["leaves no file"]);
    lab.fails(&nights.line("--exclude [a"), &["not a usable glob"]);

    lab.write("job.toml", r#"exclude = ["lake/t*.parquet", "retry/"]"#);
    let summary = nights.check_with("", "--config job.toml");
    let skipped: Vec<&Value> = summary["files_skipped"]
        .as_object()
        .unwrap()
        .values()
        .collect();
    assert_eq!(skipped, [&json!("named by --exclude"); 2]);
}

#[test]
fn the_warnings_of_an_earlier_format_become_alerts() {
    let lab = Lab::new();
    let saved = std::fs::read(project("tests/fixtures/saved/v2-auto/manifest.json")).unwrap();
    let mut manifest: Value = serde_json::from_slice(&saved).unwrap();
    manifest["warnings"] = json!(["a doubt"]);
    lab.write("old/manifest.json", manifest.to_string());
    lab.write("old/_SUCCESS", "");

    let summary: Value = serde_json::from_str(&lab.ok("summary old --json")).unwrap();
    assert_eq!(alerts(&summary, "input"), ["a doubt"]);
}

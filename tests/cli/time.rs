//! The span, strays, outages and the local clock.

use chrono::{TimeZone, Timelike};
use datafusion::parquet::file::properties::WriterProperties;
use serde_json::json;

use crate::support::*;

#[test]
fn strays_change_no_forecast_unless_the_span_is_given() {
    let (lab, pings) = (Lab::new(), wander(1, 8, MONDAY..MONDAY + 4 * DAY, 600));
    lab.parquet("in/pings.parquet", columns(&pings));
    lab.job("run --input in", "clean");
    let strays = [0, MONDAY - 40 * DAY, 4_070_908_800].map(|time| Ping {
        time,
        lat: 10.0,
        ..pings[0]
    });
    lab.parquet("in/strays.parquet", columns(&strays));
    assert_eq!(
        lab.job("run --input in", "strays")["rows_skipped"],
        json!({ "stray_time": 3 })
    );
    lab.same_runs("clean", "strays");
    let summary = lab.counts_as(
        "--input in --start 2024-01-01",
        &[&pings[..], &strays[1..2]].concat(),
    );
    assert_eq!(
        summary["rows_skipped"],
        json!({ "before_start": 1, "stray_time": 1 })
    );
}

#[test]
fn start_and_end_prune_row_groups() {
    let (lab, mut pings) = (Lab::new(), wander(2, 10, MONDAY..MONDAY + 3 * DAY, 600));
    pings.sort_by_key(|ping| ping.time);
    lab.parquet_with(
        "p.parquet",
        columns(&pings),
        WriterProperties::builder()
            .set_max_row_group_row_count(Some(500))
            .build(),
    );
    // Only a reader that skips the first row group can get past this.
    let mut bytes = std::fs::read(lab.path("p.parquet")).unwrap();
    bytes[4..200].fill(0xff);
    lab.write("p.parquet", bytes);
    lab.refuses("count --input p.parquet", &["damaged"]);
    let summary = lab.counts_as(
        "--input p.parquet --start 2024-03-05 --end 2024-03-06",
        &pings[1440..2880],
    );
    assert_eq!(
        summary["rows_skipped"],
        json!({ "before_start": 1440, "after_end": 1440 })
    );
}

#[test]
fn a_cut_bin_is_counted_but_missing() {
    let (lab, pings) = (Lab::new(), wander(3, 10, MONDAY + 600..MONDAY + 7500, 60));
    lab.parquet("p.parquet", columns(&pings));
    assert_eq!(
        lab.counts_as("--input p.parquet", &pings)["missing_bins"],
        json!([utc(MONDAY), utc(MONDAY + 7200)])
    );
    assert_eq!(
        lab.job(
            "count --input p.parquet --start 2024-03-04T00:16 --end 2024-03-04T01:58",
            "out"
        )["missing_bins"],
        json!([utc(MONDAY + 6300)])
    );
}

#[test]
fn an_outage_is_missing_and_a_quiet_night_is_zero() {
    let (lab, mut pings) = (Lab::new(), wander(4, 12, MONDAY..MONDAY + 6 * DAY, 300));
    let outage = MONDAY + 4 * DAY + 12 * 3600;
    pings.retain(|ping| {
        (7..19).contains(&(ping.time % DAY / 3600)) && !(outage..outage + 1800).contains(&ping.time)
    });
    lab.parquet("p.parquet", columns(&pings));
    assert_eq!(
        lab.job("count --input p.parquet", "out")["missing_bins"],
        json!([utc(outage), utc(outage + 900)])
    );
    assert_eq!(
        lab.job("count --input p.parquet --empty-bins zero", "out")["missing_bins"],
        json!([])
    );
    assert_eq!(
        lab.job("count --input p.parquet --empty-bins missing", "out")["missing_bins"]
            .as_array()
            .unwrap()
            .len(),
        5 * 48 + 2
    );
}

#[test]
fn the_rush_hour_stays_at_eight_when_the_clocks_change() {
    let (lab, zone) = (Lab::new(), chrono_tz::America::New_York);
    let hour = |time: i64| {
        zone.timestamp_opt(time, 0)
            .unwrap()
            .num_seconds_from_midnight() as f64
            / 3600.0
    };
    for monday in ["2024-03-11", "2024-11-04"] {
        let end = zone
            .from_local_datetime(&monday.parse::<chrono::NaiveDate>().unwrap().into())
            .unwrap()
            .timestamp();
        let row = |time: i64| {
            format!(
                "1,{},{}\n",
                utc(time),
                (60.0 + 300.0 * (-((hour(time) - 8.0) / 2.5).powi(2)).exp()).round()
            )
        };
        lab.write(
            "c.csv",
            "cell,bin_start,count\n".to_string()
                + &(end - 21 * DAY..end)
                    .step_by(1800)
                    .map(row)
                    .collect::<String>(),
        );
        for model in ["auto", "paper"] {
            lab.job(
                &format!("forecast --counts c.csv --timezone {zone} --model {model}"),
                "out",
            );
            let forecasts = lab.table("out/forecasts");
            let peak = forecasts
                .numbers("mean")
                .into_iter()
                .zip(forecasts.integers("bin_start"))
                .max_by(|a, b| a.0.total_cmp(&b.0));
            assert_eq!(hour(peak.unwrap().1), 8.0, "{model} on {monday}");
        }
    }
}

#[test]
fn zoneless_text_and_half_hour_zones_are_local() {
    let lab = Lab::new();
    lab.write("p.csv", "id,lat,lon,time\n1,19.1,72.9,2024-03-04 09:59\n1,19.1,72.9,2024-03-04 10:00\n2,19.1,72.9,2024-03-04T04:45:00Z\n");
    let starts = |flags: &str| {
        lab.job(
            &format!("count --input p.csv --bin 1h --timezone Asia/Kolkata {flags}"),
            "out",
        );
        lab.table("out/counts")
            .counts()
            .iter()
            .map(|&[_, start, count]| ((start - MONDAY) / 60, count))
            .collect::<Vec<_>>()
    };
    assert_eq!(starts(""), [(210, 1), (270, 2)]);
    assert_eq!(starts("--input-timezone UTC"), [(270, 1), (570, 1)]);
}

#[test]
fn folders_dated_outside_the_span_are_passed_over_and_change_no_table() {
    let lab = Lab::new();
    let pings = wander(7, 6, MONDAY..MONDAY + 9 * DAY, 1800);
    lab.parquet("all.parquet", columns(&pings));
    // The folders keep a clock that is 14 hours ahead of UTC, and the job one that is 11 behind.
    for day in 0..10 {
        let of_day: Vec<Ping> = pings
            .iter()
            .copied()
            .filter(|ping| (ping.time - MONDAY + 14 * 3600) / DAY == day)
            .collect();
        lab.parquet(
            &format!("lake/date={}/part.parquet", &utc(MONDAY + day * DAY)[..10]),
            columns(&of_day),
        );
    }
    lab.write(
        "lake/date=2023-01-01/part.parquet",
        "PAR1, but never opened",
    );
    let span = "--start 2024-03-07 --end 2024-03-09 --timezone Pacific/Pago_Pago";
    for flags in ["--bin 1h", "--measure flows --bin 1d"] {
        lab.job(
            &format!("count --input all.parquet {span} {flags}"),
            "whole",
        );
        assert!(
            lab.job(&format!("count --input lake {span} {flags}"), "pruned")["folders_pruned"]
                .as_u64()
                >= Some(4)
        );
        lab.same_runs("whole", "pruned");
    }
    assert!(
        lab.ok(&format!("count --input lake/date=* {span} --output text"))
            .contains("6 folders dated outside")
    );
    lab.refuses(
        "count --input lake --start 2030-01-01",
        &["no folder", "--start"],
    );
}

#[test]
fn a_spreadsheets_times_are_refused_however_many_rows_share_one() {
    let lab = Lab::new();
    let row = |row: u32| {
        format!(
            "{},40.75,-73.98,{}\n",
            row % 3,
            45364.0 + f64::from(row / 3) / 8.0
        )
    };
    let rows: String = (0..90).map(row).collect();
    lab.write("p.csv", format!("agent_id,lat,lon,timestamp\n{rows}"));
    lab.refuses("count --input p.csv", &["before 1973", "excel"]);
}

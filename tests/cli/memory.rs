//! Memory follows `--memory-limit`, whatever the shape of the input, and spilling changes no table.

use std::fs;
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::StringArray;
use datafusion::parquet::file::properties::WriterProperties;
use rand::RngExt;
use serde_json::Value;

use crate::support::*;

const LIMIT: u64 = 64 << 20;
const TIGHT: &str = "--memory-limit 64MiB --work-dir spill --explain analyze";
/// A stay's cell, stretch, agent and bins.
const STAY_BYTES: u64 = 8 + 8 + 16 + 8;

/// Runs a job. Returns its summary, and the most memory that it had beyond the program's own code,
/// in bytes.
fn watched(lab: &Lab, line: &str, output: &str) -> (Value, u64) {
    let mut command = lab.command(&format!("{line} --output {output} --json"));
    let mut job = command
        .stdout(fs::File::create(lab.path("summary")).unwrap())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut peak = 0;
    while job.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", job.id())).unwrap_or_default();
        let kibibytes = status.lines().find_map(|line| {
            line.strip_prefix("RssAnon:")?
                .trim_end_matches("kB")
                .trim()
                .parse()
                .ok()
        });
        peak = kibibytes.unwrap_or(0).max(peak);
        std::thread::sleep(Duration::from_millis(2));
    }
    assert!(job.wait().unwrap().success(), "{line}");
    (
        serde_json::from_slice(&fs::read(lab.path("summary")).unwrap()).unwrap(),
        peak * 1024,
    )
}

/// Half a million agents over three days, with this share of their pings at one point and the rest
/// over a degree.
fn crowd(rows: usize, at_one_point: f64) -> Vec<Ping> {
    let mut random = random(4);
    let ping = |_| Ping {
        agent: random.random_range(0..500_000) * 7_919_000_003,
        lat: if random.random_bool(at_one_point) {
            40.75
        } else {
            random.random_range(40.0..41.0)
        },
        lon: -73.98,
        time: MONDAY + random.random_range(0..3 * DAY),
    };
    (0..rows).map(ping).collect()
}

fn write_plainly(lab: &Lab, pings: &[Ping]) {
    let plain = WriterProperties::builder()
        .set_dictionary_enabled(false)
        .build();
    lab.parquet_with("pings.parquet", columns(pings), plain);
}

#[test]
fn a_count_spills_to_stay_within_its_limit() {
    let lab = Lab::new();
    write_plainly(&lab, &crowd(4_000_000, 0.25));
    let (_, free_peak) = watched(&lab, "count --input pings.parquet", "free");
    let (summary, tight_peak) = watched(
        &lab,
        &format!("count --input pings.parquet {TIGHT}"),
        "tight",
    );
    lab.same_runs("free", "tight");
    assert!(
        free_peak > 2 * LIMIT,
        "with no limit it took only {free_peak} bytes, which proves nothing"
    );
    assert!(tight_peak < LIMIT * 3 / 2, "it took {tight_peak} bytes");
    assert!(Plans::of(&summary).figure("counting", "DistinctAgentsExec", "spilled_bytes") > LIMIT);
    assert_eq!(fs::read_dir(lab.path("spill")).unwrap().count(), 0);
}

#[test]
fn one_busy_cell_is_shared_among_tasks_and_spilled_at_most_twice() {
    let lab = Lab::new();
    let pings = crowd(1_500_000, 1.0);
    write_plainly(&lab, &pings);
    let summary = lab.counts_as(
        &format!("--input pings.parquet --partitions 8 {TIGHT}"),
        &pings,
    );
    assert!(
        fs::read_dir(lab.path("counted/counts")).unwrap().count() > 1,
        "one task wrote every count"
    );
    // A spill file can be read only once, so what is written bounds what is read.
    let plans = Plans::of(&summary);
    let stays = plans.figure("counting", "StaysExec", "output_rows") * STAY_BYTES;
    let spilled = plans.figure("counting", "DistinctAgentsExec", "spilled_bytes");
    assert!(
        (stays / 2..stays * 21 / 10).contains(&spilled),
        "{spilled} bytes spilled, of {stays}"
    );
}

#[test]
fn a_large_dictionary_of_ids_is_counted_with_no_false_warning() {
    let lab = Lab::new();
    let agents = (1 << 18) + 20_000;
    let ping = |row: i64| Ping {
        agent: row % agents,
        lat: 40.75,
        lon: -73.98,
        time: MONDAY + row % 7200,
    };
    let write = |pings: &[Ping]| {
        let mut columns = columns(pings);
        columns[0].1 = Arc::new(StringArray::from_iter_values(
            pings.iter().map(|ping| format!("unit-{}", ping.agent)),
        ));
        let one_dictionary = WriterProperties::builder()
            .set_dictionary_page_size_limit(usize::MAX)
            .build();
        lab.parquet_with("pings.parquet", columns, one_dictionary);
    };
    let pings: Vec<Ping> = (0..2 * agents).map(ping).collect();
    write(&pings);
    let warnings = lab.counts_as("--input pings.parquet", &pings)["warnings"].to_string();
    assert!(!warnings.contains("twice"), "{warnings}");

    let once_each = &pings[..agents as usize];
    write(once_each);
    assert!(
        lab.counts_as("--input pings.parquet", once_each)["warnings"]
            .to_string()
            .contains("twice")
    );
}

#[test]
fn spilling_changes_no_position_flow_or_forecast() {
    let lab = Lab::new();
    write_plainly(&lab, &crowd(700_000, 0.01));
    for (line, stage, operator) in [
        (
            "count --measure flows --level 9 --bin 1d",
            "counting",
            "AgentPositionsExec",
        ),
        (
            "count --position mean --level 20",
            "adding up",
            "MergeCountsExec",
        ),
        (
            "run --level 15 --parent-level 4 --neighbours --train 1d --ahead 1 --horizons 1",
            "modelling",
            "DglmExec",
        ),
    ] {
        lab.job(&format!("{line} --input pings.parquet"), "free");
        let summary = lab.job(&format!("{line} --input pings.parquet {TIGHT}"), "tight");
        lab.same_runs("free", "tight");
        assert!(
            Plans::of(&summary).figure(stage, operator, "spill_count") > 0,
            "{line} did not spill"
        );
    }
}

//! The tables as DataFusion's own planner sees them.

use std::sync::Arc;

use datafusion::arrow::util::pretty::pretty_format_batches;
use datafusion::prelude::{SessionConfig, SessionContext};
use throng_core::grid::Grid;
use throng_core::time::{BinWidth, Clock, Zone};

use super::*;
use crate::exec::{Parallelism, Resources, Step, cell_function, explain};
use crate::input::{ColumnFlags, CountFormat, KeyFormat, PingFormat, TimeOptions, discover};
use crate::store::{Keys, Location};

/// A query over `t`, a table of these text files. Returns its plan, and its rows with their values
/// joined by commas.
fn query(contents: Contents, files: &[&str], sql: &str) -> (String, Vec<String>) {
    let folder = tempfile::tempdir().unwrap();
    for (number, text) in files.iter().enumerate() {
        std::fs::write(folder.path().join(format!("{number}.csv")), text).unwrap();
    }
    let files = discover(
        &[folder.path().display().to_string()],
        None,
        Default::default(),
    )
    .unwrap()
    .files;
    let parallelism = Parallelism {
        slots: 1,
        least_partitions: 1,
        grows_with_input: false,
        has_scheduler: false,
    };
    let mut step = Step::new(
        Location::from(folder.path().join("step")),
        Resources::none(),
        parallelism,
    );
    let session = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
    session
        .register_table(
            "t",
            Arc::new(InputTable::new(contents, &files, &mut step).unwrap()),
        )
        .unwrap();
    session.register_udf(cell_function(Grid::S2));
    step.open().unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let frame = session.sql(sql).await.unwrap();
        let plan = explain(&frame.clone().create_physical_plan().await.unwrap(), &[]);
        let table = pretty_format_batches(&frame.collect().await.unwrap())
            .unwrap()
            .to_string();
        let rows = table.lines().filter(|line| line.starts_with('|')).skip(1);
        (
            plan,
            rows.map(|row| row.replace(' ', "").trim_matches('|').replace('|', ","))
                .collect(),
        )
    })
}

fn pings(sql: &str) -> (String, Vec<String>) {
    let format = PingFormat {
        columns: ColumnFlags::default(),
        tops: Vec::new(),
        longitudes_to_360: false,
        times: TimeOptions::STORED,
        clock: Clock {
            zone: Zone::UTC,
            width: BinWidth::DEFAULT,
        },
        by_file: false,
        filters: Default::default(),
    };
    let files = [
        "id,lat,lon,time\na,1.5,2.5,2024-03-04T09:00:00Z\nb,40.75,-73.98,2024-03-04T10:00:00Z\n",
        "timestamp;longitude;latitude;device_id\n2024-03-04T10:30:00Z;6,5;5,5;a\n2024-03-04T11:00:00Z;8,5;7,5;c\n",
    ];
    query(Contents::Pings(format), &files, sql)
}

#[test]
fn columns_and_a_span_of_time_are_pushed_into_the_scan() {
    let (plan, rows) = pings(
        "SELECT lat FROM t WHERE time >= '2024-03-04T10:00:00Z' AND time < '2024-03-04T11:00:00Z'",
    );
    let filter = "time >= 2024-03-04T10:00:00Z AND time < 2024-03-04T11:00:00Z";
    assert_eq!(
        plan,
        format!("DataSourceExec: pings, files=2, tasks=1, projection=[lat], filter={filter}\n")
    );
    assert_eq!(rows, ["40.75", "5.5"]);
}

#[test]
fn each_comparison_of_times_keeps_its_edge() {
    for (comparison, expected) in [
        ("<", "1"),
        ("<=", "2"),
        ("=", "1"),
        (">=", "3"),
        (">", "2"),
        ("<>", "3"),
    ] {
        let (plan, rows) = pings(&format!(
            "SELECT count(*) FROM t WHERE time {comparison} '2024-03-04T10:00:00Z'"
        ));
        assert_eq!(rows, [expected], "{comparison}");
        assert_eq!(plan.contains("FilterExec"), comparison == "<>", "{plan}");
    }
}

#[test]
fn other_filters_and_functions_run_above_the_scan() {
    let (plan, rows) = pings("SELECT s2_cell(lat, lon, 14) FROM t WHERE lon < 0");
    assert!(
        plan.contains("FilterExec") && plan.contains("projection=[lat, lon]"),
        "{plan}"
    );
    assert_eq!(rows, ["-8520149684201717760"]);
    assert_eq!(pings("SELECT count(DISTINCT agent) FROM t").1, ["3"]);
}

#[test]
fn lists_of_keys_are_pushed_into_a_scan_of_counts() {
    let counts = Contents::Counts(CountFormat::stored(KeyFormat {
        keys: Keys::counted(false),
        grid: None,
    }));
    let rows: String = (1..=6)
        .map(|cell| format!("{cell},2024-03-04T10:00:00Z,{cell}0\n"))
        .collect();
    let file = format!("cell,bin_start,count\n{rows}");
    for (condition, expected) in [
        ("cell = 2", &["20"][..]),
        ("cell IN (2, 5)", &["20", "50"]),
        (
            "cell IN (1, 2, 3, 4, 9) AND cell IN (3, 4, 5, 6, 9)",
            &["30", "40"],
        ),
    ] {
        let (plan, rows) = query(
            counts.clone(),
            &[&file],
            &format!("SELECT count FROM t WHERE {condition}"),
        );
        assert!(
            plan.starts_with("DataSourceExec") && plan.contains("filter=cell IN"),
            "{plan}"
        );
        assert_eq!(rows, expected, "{condition}");
    }
}

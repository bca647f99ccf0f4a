//! `pings`, `forecast` and scripts in `throng sql`.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, StringArray};

use crate::support::*;

/// The rows of a query, by way of a Parquet file.
pub fn query(lab: &Lab, flags: &str, sql: &str) -> Frame {
    std::fs::remove_dir_all(lab.path("result")).ok();
    lab.write(
        "query.sql",
        format!("COPY ({sql}) TO 'result/rows.parquet'"),
    );
    lab.ok(&format!("sql {flags} query.sql"));
    lab.table("result")
}

fn csv(lab: &Lab, sql: &str) -> String {
    lab.ok(&format!("sql --format csv \"{sql}\""))
}

fn sensors() -> Panel {
    Panel::noisy(5, 3, 6, 3600, |cell, time| {
        [0.4, 9.0, 200.0][cell] * daily_shape(time)
    })
}

#[test]
fn the_job_as_one_query_gives_the_forecasts_of_run() {
    let lab = Lab::new();
    lab.ok("simulate --agents 30 --days 5 --output demo/pings");
    lab.ok(&format!(
        "run --config {}",
        project("jobs/demo.toml").display()
    ));
    let sql = std::fs::read_to_string(project("jobs/forecast.sql")).unwrap();
    let forecasts = lab.table("demo/run/forecasts");
    assert!(forecasts.rows.len() > 20 * 96);
    query(&lab, "", sql.trim().trim_end_matches(';')).assert_same(&forecasts, 0.0);
    let printed = lab.ok(&format!(
        "sql --format csv {}",
        project("jobs/forecast.sql").display()
    ));
    assert_eq!(printed.lines().count(), 1 + forecasts.rows.len());
}

#[test]
fn pings_reads_a_spark_folder_of_mixed_files_and_leaves_out_bad_rows() {
    let lab = Lab::new();
    let numbers = |values: &[f64]| -> ArrayRef { Arc::new(Float64Array::from(values.to_vec())) };
    lab.parquet(
        "pings/day=1/part-0.snappy.parquet",
        vec![
            (
                "device_id",
                Arc::new(Int64Array::from(vec![Some(7), Some(8), None])),
            ),
            ("latitude", numbers(&[40.5, 0.0, 40.5])),
            ("longitude", numbers(&[-74.0, 0.0, -74.0])),
            ("ts", Arc::new(Int64Array::from(vec![MONDAY; 3]))),
        ],
    );
    let rows = ["7.0", "ann", "007", "123E4567-E89B-12D3-A456-426614174000"]
        .map(|id| format!("{id},41,-73,{MONDAY}\n"));
    lab.write(
        "pings/day=2/part-1.csv",
        format!("agent_id,lat,lon,time\n{}", rows.concat()),
    );
    for marker in [
        "_SUCCESS",
        "day=1/.part-0.snappy.parquet.crc",
        "_temporary/0/part-9.parquet",
    ] {
        lab.write(&format!("pings/{marker}"), "not data");
    }
    let time = "2024-03-04T00:00:00Z";
    assert_eq!(
        csv(&lab, "SELECT * FROM pings('pings') ORDER BY agent, lat"),
        format!(
            "agent,lat,lon,time\n007,41.0,-73.0,{time}\n123e4567-e89b-12d3-a456-426614174000,41.0,-73.0,{time}\n\
             7,40.5,-74.0,{time}\n7,41.0,-73.0,{time}\nann,41.0,-73.0,{time}\n"
        )
    );
    let count = |arguments: &str| {
        csv(
            &lab,
            &format!("SELECT count(*) AS n FROM pings({arguments})"),
        )
    };
    assert_eq!(count("'pings'"), "n\n5\n");
    assert_eq!(count("'pings', within => [-73.5, 40, -72, 42]"), "n\n4\n");
    assert_eq!(
        count("['pings/day=1', 'pings/day=2'], where => 'day = 1'"),
        "n\n1\n"
    );
    assert_eq!(count("'pings', 'start=2024-03-05'"), "n\n0\n");
}

#[test]
fn pings_settles_dates_and_longitudes_from_rows_that_come_late() {
    let lab = Lab::new();
    let rows = |rows: std::ops::Range<usize>, lon: u32, time: &str| {
        rows.map(|row| format!("{},10,{lon},{time}\n", row % 50))
            .collect::<String>()
    };
    let header = "agent_id,lat,lon,time\n";
    // Whole batches are given before the first row that is in doubt.
    lab.write(
        "in/a.csv",
        [header, &rows(0..20_000, 175, "2024-04-01 10:00")].concat(),
    );
    lab.write(
        "in/b.csv",
        [
            header,
            &rows(0..9_000, 175, "02/04/2024 10:00"),
            &rows(0..9, 185, "03/04/2024 10:00"),
        ]
        .concat(),
    );
    lab.write(
        "in/c.csv",
        [header, &rows(0..5, 175, "13/04/2024 10:00")].concat(),
    );
    let sql = "SELECT CAST(time AS DATE) AS day, lon, count(*) AS n FROM pings('in') GROUP BY 1, 2 ORDER BY 1";
    assert_eq!(
        csv(&lab, sql),
        "day,lon,n\n2024-04-01,175.0,20000\n2024-04-02,175.0,9000\n2024-04-03,-175.0,9\n2024-04-13,175.0,5\n"
    );
    lab.fails(
        "sql \"SELECT * FROM pings('in/b.csv')\"",
        &["cannot tell day from month", "time_format"],
    );
    assert_eq!(
        csv(
            &lab,
            "SELECT min(month) AS m FROM (SELECT date_part('month', time) AS month FROM pings('in/b.csv', time_format => 'mdy'))"
        ),
        "m\n2\n"
    );
}

#[test]
fn a_folder_with_sparks_leftovers_is_a_table() {
    let lab = Lab::new();
    for (name, value) in [
        ("loose", 1),
        ("day=1/part-0", 10),
        ("_temporary/0/part-1", 100),
    ] {
        lab.parquet(
            &format!("spark/{name}.parquet"),
            vec![("n", Arc::new(Int64Array::from(vec![value])))],
        );
    }
    lab.write("spark/_SUCCESS", "");
    assert_eq!(csv(&lab, "SELECT sum(n) AS n FROM 'spark'"), "n\n11\n");
}

#[test]
fn pings_warns_of_strays_with_the_span_that_a_job_takes() {
    let lab = Lab::new();
    let rows = (0..500)
        .map(|row| format!("{},10,20,{}\n", row % 50, MONDAY + row * 60))
        .collect::<String>();
    lab.write(
        "pings.csv",
        format!(
            "agent_id,lat,lon,time\n{rows}1,10,20,{}\n",
            MONDAY + 400 * DAY
        ),
    );
    let output = lab.attempt("sql --format csv \"SELECT count(*) AS n FROM pings('pings.csv')\"");
    assert_eq!(output.stdout, b"n\n501\n");
    let warning = String::from_utf8(output.stderr).unwrap();
    let span = warning
        .trim()
        .split_once("to leave them out, add ")
        .unwrap()
        .1;
    assert_eq!(
        csv(
            &lab,
            &format!("SELECT count(*) AS n FROM pings('pings.csv', {span})")
        ),
        "n\n500\n"
    );
}

#[test]
fn pings_refuses_what_a_job_refuses() {
    let lab = Lab::new();
    lab.write(
        "swapped.csv",
        "agent_id,lat,lon,time\n1,-120,40,2024-03-04 10:00\n",
    );
    for (call, words) in [
        ("'swapped.csv'", &["swapped.csv", "look swapped"][..]),
        ("'nowhere'", &["nowhere"]),
        ("", &["pings('PATH'"]),
        ("NULL", &["pings('PATH'"]),
        (
            "'swapped.csv', level => 3",
            &["level is not about reading pings", "agent-column"],
        ),
        (
            "'swapped.csv', lat_colum => 'x'",
            &["did you mean lat_column"],
        ),
        (
            "'swapped.csv', 'other.csv'",
            &["\"other.csv\" is no setting"],
        ),
    ] {
        lab.fails(
            &format!("sql \"SELECT count(*) FROM pings({call})\""),
            words,
        );
    }
    assert_eq!(
        csv(
            &lab,
            "SELECT lat FROM pings('swapped.csv', lat_column => lon, lon_column => lat)"
        ),
        "lat\n40.0\n"
    );
}

#[test]
fn forecast_gives_the_jobs_forecasts_for_a_file_a_view_or_a_with() {
    let lab = Lab::new();
    sensors().write(&lab, "counts.parquet");
    lab.job("forecast --counts counts.parquet", "usual");
    lab.job(
        "forecast --counts counts.parquet --model paper --ahead 5h --intervals 50,99.5 --timezone Asia/Tokyo",
        "set",
    );
    query(&lab, "", "SELECT * FROM forecast('counts.parquet')")
        .assert_same(&lab.table("usual/forecasts"), 0.0);
    let settings = "model => 'paper', ahead => INTERVAL '5 hours', intervals => [50, 99.5], 'timezone=Asia/Tokyo'";
    let renamed = "SELECT count AS value, cell AS station, bin_start AS time FROM 'counts.parquet'";
    query(
        &lab,
        "",
        &format!("WITH t AS ({renamed}) SELECT * FROM forecast('t', {settings})"),
    )
    .assert_same(&lab.table("set/forecasts"), 0.0);

    let script = "CREATE VIEW named AS SELECT 's' || cell AS cell, bin_start, count FROM 'counts.parquet';
        CREATE VIEW moves AS SELECT cell AS origin, 'x' AS destination, bin_start, count FROM 'counts.parquet';
        SELECT f.cell, count(*) AS n FROM forecast('Named', ahead => 2) AS f GROUP BY 1 ORDER BY 1;
        SELECT max(origin) AS origin, max(destination) AS destination FROM forecast(moves)";
    assert_eq!(
        csv(&lab, script),
        "cell,n\ns0,2\ns1,2\ns2,2\norigin,destination\n2,x\n"
    );
}

#[test]
fn forecast_of_a_runs_counts_keeps_its_clock_and_missing_bins() {
    let lab = Lab::new();
    lab.ok("simulate --agents 30 --days 5 --interval 7m --output pings");
    let end = "--end \"2024-03-08 10:10\"";
    let summary = lab.job(
        &format!("run --input pings --level 11 --bin 1h --timezone Asia/Kolkata {end}"),
        "run",
    );
    assert!(!summary["missing_bins"].as_array().unwrap().is_empty());
    query(&lab, "--run run", "SELECT * FROM forecast('counts')")
        .assert_same(&lab.table("run/forecasts"), 0.0);
}

#[test]
fn forecast_names_the_table_in_a_refusal_and_leaves_no_files() {
    let lab = Lab::new();
    sensors().write(&lab, "counts.parquet");
    let with = |counts: &str, call: &str| {
        format!("sql \"WITH t AS ({counts}) SELECT * FROM forecast({call})\"")
    };
    let all = "SELECT * FROM 'counts.parquet'";
    lab.fails(&with(all, "'missing'"), &["no table \"missing\""]);
    lab.fails(&with(all, "'t', level => 3"), &["level is about pings"]);
    lab.fails(&with(all, "'t', model => 'best'"), &["best", "paper"]);
    lab.fails(
        &with(&format!("{all} LIMIT 0"), "'t'"),
        &["error: t has no rows"],
    );
    lab.fails(
        &with(&format!("{all} UNION ALL {all}"), "'t'"),
        &["error: t "],
    );

    std::fs::create_dir(lab.path("tmp")).unwrap();
    for line in [
        with(all, "'t'") + " ",
        with(&format!("{all} LIMIT 0"), "'t'"),
        with(all, "'t') LIMIT (1"),
    ] {
        lab.command(&line)
            .env("TMPDIR", lab.path("tmp"))
            .output()
            .unwrap();
        assert_eq!(
            std::fs::read_dir(lab.path("tmp")).unwrap().count(),
            0,
            "{line}"
        );
    }
}

#[test]
fn a_script_comes_from_a_file_as_people_save_it() {
    let lab = Lab::new();
    let text = "-- a comment; with a semicolon\r\nSELECT 'é;' AS word;\r\n";
    lab.write("my query.sql", format!("\u{feff}{text}"));
    lab.write(
        "wide.txt",
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    for source in ["\"my query.sql\"", "--file wide.txt", "-f \"my query.sql\""] {
        assert_eq!(lab.ok(&format!("sql --format csv {source}")), "word\né;\n");
    }
    let piped = lab
        .command("sql --format csv -")
        .stdin(std::fs::File::open(lab.path("my query.sql")).unwrap())
        .output();
    assert_eq!(piped.unwrap().stdout, "word\né;\n".as_bytes());
    lab.write("empty.sql", "-- nothing\n");
    lab.write("wrong.sql", "SELECT 1;\nSELEC 2");
    lab.fails("sql empty.sql", &["empty.sql has no statement"]);
    lab.fails("sql wrong.sql", &["wrong.sql", "Line: 2"]);
    lab.fails("sql missing.sql", &["missing.sql does not exist"]);
}

#[test]
fn the_summary_of_a_run_is_that_of_its_job() {
    let lab = Lab::new();
    let names: ArrayRef = Arc::new(StringArray::from(vec!["a"; 120]));
    let hours = Int64Array::from_iter_values((0..120).map(|hour| MONDAY + hour * 3600));
    let counts = Int64Array::from_iter_values(
        (0..120).map(|hour| if hour == 110 { 900 } else { 20 + hour % 3 }),
    );
    lab.parquet(
        "counts.parquet",
        vec![
            ("cell", names),
            ("bin_start", Arc::new(hours)),
            ("count", Arc::new(counts)),
        ],
    );
    let printed = lab.ok("forecast --counts counts.parquet --output run");
    assert!(printed.contains("surge in a"), "{printed}");
    assert_eq!(lab.ok("summary run"), printed);
    let json = lab.job("forecast --counts counts.parquet", "run");
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&lab.ok("summary run --json")).unwrap(),
        json
    );
    let keys: BTreeSet<&str> = json["models"]
        .as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect();
    assert_eq!(
        keys,
        [
            "accuracy",
            "families",
            "model",
            "statuses",
            "strongest_anomalies"
        ]
        .into()
    );
    assert!(
        lab.ok(&format!(
            "summary {}",
            project("tests/fixtures/saved/v1-auto").display()
        ))
        .contains("Span")
    );
}

#[test]
fn json_keeps_both_columns_of_one_name() {
    let query = "SELECT * FROM (SELECT 1 AS n, 2 AS m) a, (SELECT 3 AS n) b";
    let rows = Lab::new().ok(&format!("sql --format json \"{query}\""));
    assert_eq!(rows, "[\n{\"a.n\":1,\"m\":2,\"b.n\":3}\n]\n");
}

#[test]
fn a_sort_and_a_join_spill_and_a_query_too_deep_is_refused() {
    let lab = Lab::new();
    let script = "
        COPY (SELECT value * 7919 % 1000003 AS a, value AS b FROM generate_series(1, 5000000)) TO 'rows.parquet';
        SET datafusion.execution.target_partitions = 2;
        SET datafusion.runtime.memory_limit = '100M';
        COPY (SELECT * FROM 'rows.parquet' ORDER BY a, b) TO 'sorted.parquet';
        SELECT sum(x.a - y.a + 1) AS n FROM 'sorted.parquet' x JOIN 'rows.parquet' y USING (b)";
    lab.write("large.sql", script);
    assert_eq!(lab.ok("sql --format csv large.sql"), "n\n5000000\n");

    lab.write("deep.sql", format!("SELECT 1{}", "+1".repeat(30_000)));
    lab.fails("sql deep.sql", &["deep.sql", "limit of 2000"]);
}

//! Flags, job files, `sql` and `report`.

use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use base64::Engine;
use serde_json::{Value, json};

use crate::support::*;

fn lab() -> Lab {
    let lab = Lab::new();
    lab.parquet(
        "pings.parquet",
        columns(&wander(1, 6, MONDAY..MONDAY + 6 * DAY, 1800)),
    );
    lab
}

#[test]
fn mistakes_exit_2_with_one_sentence() {
    let lab = lab();
    lab.refuses("run --input nowhere", &["nowhere does not exist"]);
    lab.refuses("run", &["--input is missing"]);
    for (flags, words) in [
        ("--levle 3", "--level"),
        ("--level 31", "from 0 to 30"),
        ("--grid h3 --level 16", "from 0 to 15"),
        ("--bin 7m", "divide a day"),
        ("--timezone Europe/Pariss", "Europe/Paris"),
        ("--horizons 20m", "whole number of 15m bins"),
        ("--intervals 100", "percentage"),
        ("--ahead 9000d", "limit of 50000 bins"),
        (
            "--start 1970-01-01 --end 2099-01-01",
            "limit of 1000000 bins",
        ),
        ("--start 2024-03-05 --end 2024-03-04", "not after"),
        ("--start soon", "not a time"),
        ("--threads 0", "--threads"),
        ("--memory-limit lots", "like 512MB"),
        ("--cluster http://localhost", "df://"),
        ("--agent-column who", "\"agent_id\", \"lat\""),
        ("--tune", "--model paper"),
        ("--level 10-17", "--split-above"),
        ("--split-above 5", "range"),
        ("--grid h3 --level 5-8 --split-above 5", "--grid s2"),
        ("--measure flows --position mean", "last position"),
        ("--measure flows --neighbours", "no meaning"),
        ("--level 10-17 --split-above 5 --neighbours", "varying size"),
        ("--parent-level 14", "coarser"),
    ] {
        lab.refuses(&format!("run --input pings.parquet {flags}"), &[words]);
    }
}

#[test]
fn a_flag_beats_the_job_file() {
    let lab = lab();
    let job = "input = [\"pings.parquet\"]\r\nlevel = 12\r\nbin = \"1h\"\r\nbacktest = true\r\nintervals = [50, 90]\r\nempty_bins = \"zero\"\r\nend = 2024-03-09\r\n";
    lab.write(
        "job.toml",
        [0xfeff]
            .into_iter()
            .chain(job.encode_utf16())
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    lab.job("run --config job.toml --level 13 --backtest=false", "a");
    lab.job(
        "run --input pings.parquet --level 13 --bin 1h --intervals 50,90 --end 2024-03-09",
        "b",
    );
    lab.same_runs("a", "b");
    for (text, words) in [
        ("levl = 3", "did you mean level?"),
        ("bin = 15m", "line 1"),
        ("bin = \"7m\"", "divide a day"),
        ("[model]\nx = 1", "model"),
    ] {
        lab.write("job.toml", text);
        lab.refuses(
            "run --input pings.parquet --config job.toml",
            &["job.toml", words],
        );
    }
}

#[test]
fn the_example_jobs_run() {
    let lab = Lab::new();
    lab.ok("simulate --agents 20 --days 8 --interval 30m --output demo/pings");
    let job = |name: &str| {
        format!(
            "--config \"{}\"",
            project(&format!("jobs/{name}.toml")).display()
        )
    };
    lab.ok(&format!("run {}", job("demo")));
    lab.ok(&format!("run {}", job("backfill")));
    let summary = lab.ok(&format!("update {}", job("nightly")));
    assert!(
        summary.contains("2024-03-11 00:00 to 2024-03-1"),
        "{summary}"
    );
    // The system tests run the incremental job, and the DAG that calls it.
    let is_a_job =
        |entry: &std::fs::DirEntry| entry.path().extension().is_some_and(|own| own == "toml");
    assert_eq!(
        std::fs::read_dir(project("jobs"))
            .unwrap()
            .flatten()
            .filter(is_a_job)
            .count(),
        4
    );
}

#[test]
fn sql_has_the_tables_the_functions_and_three_formats() {
    let lab = lab();
    lab.job("run --input pings.parquet", "run[1]");
    let query = |sql: &str| {
        serde_json::from_str::<Value>(&lab.ok(&format!("sql --run run[1] --format json \"{sql}\"")))
            .unwrap()
    };
    assert_eq!(
        query(
            "select s2_cell(40.75, -73.98, 14) c, s2_token(s2_parent(s2_from_token('89c25901'), 10)) p, s2_cell(91, 0, 3) bad"
        ),
        json!([{ "c": -8_520_149_684_201_717_760i64, "p": "89c259", "bad": null }])
    );
    assert_eq!(
        query(
            "select h3_token(h3_cell(37.769377, -122.388903, 9)) h, geohash_token(geohash_cell(57.64911, 10.40744, 11)) g, geohash_polygon(geohash_from_token('s')) p"
        ),
        json!([{ "h": "89283082e73ffff", "g": "u4pruydqqvj", "p": "POLYGON ((0 0, 45 0, 45 45, 0 45, 0 0))" }])
    );
    assert_eq!(
        query(
            "select cell from cells where s2_centre(cell)['lat'] != lat or s2_cell(lat, lon, 14) != cell"
        ),
        json!([])
    );
    let in_sql = "select s2_cell(lat, lon, 14) c, date_bin('15 minutes', timestamp) b, count(distinct agent_id) n from 'pings.parquet' group by 1, 2";
    assert_eq!(
        query(&format!("{in_sql} order by 1, 2")),
        query("select cell c, bin_start b, count n from counts order by 1, 2")
    );
    assert_eq!(
        lab.ok("sql --format csv \"select 'a,b' x, 2 y\""),
        "x,y\n\"a,b\",2\n"
    );
    assert_eq!(
        lab.ok("sql \"select 'abc' x, 2 yy\""),
        "x    yy\n---  --\nabc   2\n"
    );
    lab.fails(
        "sql --run run[1] \"select * from nothing\"",
        &["nothing", "counts, cells"],
    );
    lab.fails("sql \"select s2_cell(0, 0, 31)\"", &["from 0 to 30"]);
}

#[test]
fn a_closed_pipe_ends_sql_quietly() {
    let mut command = Lab::new().command("sql --format csv \"select * from range(1000000000000)\"");
    let mut child = command
        .current_dir("/")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    assert_eq!(
        BufReader::new(child.stdout.take().unwrap())
            .lines()
            .nth(1)
            .unwrap()
            .unwrap(),
        "0"
    );
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &output.stderr[..]),
        (Some(0), &b""[..])
    );
}

fn page_data(lab: &Lab, run: &str, flags: &str) -> Value {
    lab.ok(&format!("report {run} {flags}"));
    let page = std::fs::read_to_string(lab.path(&format!("{run}/report.html"))).unwrap();
    let packed = page
        .split_once("type=\"text/plain\">")
        .unwrap()
        .1
        .split_once('<')
        .unwrap()
        .0;
    let mut text = String::new();
    flate2::read::GzDecoder::new(&base64::prelude::BASE64_STANDARD.decode(packed).unwrap()[..])
        .read_to_string(&mut text)
        .unwrap();
    serde_json::from_str(&text).unwrap()
}

#[test]
fn a_reports_history_is_the_backtests() {
    let lab = lab();
    for model in ["auto", "paper"] {
        lab.job(
            &format!("run --input pings.parquet --bin 1h --neighbours --backtest --model {model} --end 2024-03-08"),
            "first",
        );
        lab.job(
            "update --from first --input pings.parquet --end 2024-03-10",
            "second",
        );
        let cells = lab.table("first/cells");
        let (cell, token) = (cells.integers("cell")[3], cells.texts("token").remove(3));
        let check = |run: &str, bins: usize| {
            let data = page_data(&lab, run, &format!("--cell {token}"));
            let rows = lab
                .table(&format!("{run}/backtest"))
                .filter("cell", |key| key == cell)
                .filter("horizon", |h| h == 1);
            let expected = [
                rows.integers("hi_95").split_off(rows.rows.len() - bins),
                lab.table(&format!("{run}/forecasts"))
                    .filter("cell", |key| key == cell)
                    .integers("hi_95"),
            ];
            assert_eq!(data["charts"][0]["label"], token);
            assert_eq!(
                data["charts"][0]["bands"][1]["hi"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .filter_map(Value::as_i64)
                    .collect::<Vec<_>>(),
                expected.concat()
            );
        };
        check("first", 24);
        check("second", 48);
        std::fs::remove_dir_all(lab.path("first")).unwrap();
        check("second", 24);
    }
    lab.fails("report second --cell nowhere", &["no cell \"nowhere\""]);
    lab.fails("report second --output pings.parquet", &["not a report"]);
}

#[test]
fn a_large_map_is_drawn_with_coarser_cells() {
    let lab = Lab::new();
    lab.parquet(
        "pings.parquet",
        columns(&wander(2, 50, MONDAY..MONDAY + DAY, 60)),
    );
    assert!(
        lab.job("count --input pings.parquet --level 22", "out")["tables"]["cells"]
            .as_u64()
            .unwrap()
            > 60_000
    );
    let map = page_data(&lab, "out", "")["map"].clone();
    assert!(
        map["coarsenedTo"].as_u64().unwrap() < 22
            && map["tokens"].as_array().unwrap().len() <= 60_000
    );
    assert!(
        std::fs::metadata(lab.path("out/report.html"))
            .unwrap()
            .len()
            <= 10_000_000
    );
}

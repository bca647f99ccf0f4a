//! A real scheduler and two executors on loopback. `tests/python` has the tests that kill them.

use std::net::TcpListener;
use std::process::{Child, Stdio};

use crate::support::*;

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Ports below the range that the system hands to outgoing connections, so none is taken meanwhile.
fn free_ports(from: u16) -> impl Iterator<Item = u16> {
    (from + (std::process::id() % 500) as u16 * 8..)
        .step_by(2)
        .filter(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok())
}

#[test]
fn a_cluster_gives_the_embedded_tables_bit_for_bit() {
    let (lab, mut ports) = (Lab::new(), free_ports(20_000));
    let start = |line: String| Process(lab.command(&line).stderr(Stdio::null()).spawn().unwrap());
    let address = format!("127.0.0.1:{}", ports.next().unwrap());
    let mut processes = vec![start(format!("scheduler --bind {address}"))];
    for (threads, port) in [1, 2].into_iter().zip(ports) {
        processes.push(start(format!(
            "executor --scheduler df://{address} --bind 127.0.0.1:{port} --threads {threads} --work-dir work"
        )));
    }
    let cluster = format!("--cluster df://{address} --partitions 5");
    lab.ok("simulate --agents 60 --days 6 --interval 10m --output city");
    for flags in [
        "--backtest --paths 2",
        "--model paper --backtest",
        "--measure flows --grid h3 --level 7",
        "--level 10-15 --split-above 4 --position mean --parent-level 9",
    ] {
        let line = format!("run --input city --bin 1h --end 2024-03-09 {flags}");
        lab.job(&format!("{line} --threads 3 --partitions 2"), "embedded");
        lab.job(&format!("{line} {cluster}"), "clustered");
        lab.same_runs("embedded", "clustered");
        let update = "update --input city --explain analyze";
        let embedded = Plans::of(&lab.job(&format!("{update} --from embedded"), "embedded-2"));
        let clustered = Plans::of(&lab.job(
            &format!("{update} --from clustered {cluster}"),
            "clustered-2",
        ));
        lab.same_runs("embedded-2", "clustered-2");
        assert_eq!(embedded.outline(), clustered.outline());
        for (stage, operator) in [("counting", "DataSourceExec"), ("modelling", "DglmExec")] {
            let [ours, theirs] =
                [&embedded, &clustered].map(|plans| plans.figure(stage, operator, "output_rows"));
            assert!(
                ours > 0 && ours == theirs,
                "{operator}: {ours} and {theirs} rows"
            );
        }
        lab.ok("report clustered-2");
    }
    for end in ["2024-03-08", "2024-03-09"] {
        let night =
            format!("run --incremental --keep-forecasts 7d --input city --bin 1h --end {end}");
        lab.ok(&format!("{night} --output nights"));
        lab.ok(&format!("{night} --output clustered-nights {cluster}"));
    }
    lab.same_runs("nights", "clustered-nights");

    lab.write("city/broken.parquet", "PAR1 and no more");
    lab.refuses(
        &format!("count --input city {cluster}"),
        &["broken.parquet", "damaged"],
    );
}

#[test]
fn no_scheduler_is_a_clear_failure() {
    let (lab, port) = (Lab::new(), free_ports(26_000).next().unwrap());
    lab.parquet(
        "pings.parquet",
        columns(&wander(1, 1, MONDAY..MONDAY + 3600, 600)),
    );
    let output = lab.attempt(&format!(
        "count --input pings.parquet --output out --cluster df://127.0.0.1:{port} --wait 1s"
    ));
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains(&format!(
        "error: no scheduler answers at df://127.0.0.1:{port} after 1 s"
    )));
    assert!(!lab.path("out").exists());
}

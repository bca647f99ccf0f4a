//! Counts are exact, and the same however the work is laid out.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use s2::cellid::CellID;

use crate::support::*;

#[test]
fn counts_equal_the_plain_computation() {
    let (lab, pings) = (Lab::new(), wander(1, 30, MONDAY..MONDAY + 2 * DAY, 240));
    lab.parquet("pings.parquet", columns(&pings));
    for (level, bin, width) in [
        (0, "1d", DAY),
        (10, "1h", 3600),
        (14, "15m", 900),
        (17, "1m", 60),
        (30, "45m", 2700),
    ] {
        lab.job(
            &format!("count --input pings.parquet --level {level} --bin {bin}"),
            "out",
        );
        let expected = expected_counts(&pings, level, width);
        assert_eq!(lab.table("out/counts").counts(), expected);
        let mut cells: Vec<i64> = expected.iter().map(|row| row[0]).collect();
        cells.dedup();
        let table = lab.table("out/cells");
        assert_eq!(
            table.texts("token"),
            cells
                .iter()
                .map(|&cell| CellID(cell as u64).to_token())
                .collect::<Vec<_>>()
        );
        assert_eq!(table.integers("cell"), cells);
    }
}

#[test]
fn results_do_not_depend_on_order_files_threads_or_processor() {
    let (lab, mut pings) = (Lab::new(), wander(2, 25, MONDAY..MONDAY + 5 * DAY, 600));
    lab.parquet("sorted.parquet", columns(&pings));
    pings.shuffle(&mut random(3));
    for (part, pings) in pings.chunks(5000).enumerate() {
        lab.parquet(&format!("shuffled/{part}.parquet"), columns(pings));
    }
    for flags in [
        "--level 16 --paths 2",
        "--model paper --level 15 --neighbours",
        "--position mean --parent-level 11 --backtest",
        "--measure flows --level 13",
    ] {
        lab.job(
            &format!("run --input sorted.parquet --bin 1h {flags} --threads 1 --partitions 1"),
            "a",
        );
        let mut portable = lab.command(&format!(
            "run --input shuffled --bin 1h {flags} --threads 3 --partitions 7 --output b --overwrite"
        ));
        assert!(
            portable
                .env("THRONG_SIMD", "off")
                .output()
                .unwrap()
                .status
                .success()
        );
        lab.same_runs("a", "b");
    }
}

#[test]
fn positions_and_flows_equal_the_plain_computation() {
    let (lab, pings) = (Lab::new(), wander(5, 12, MONDAY..MONDAY + DAY, 700));
    lab.parquet("pings.parquet", columns(&pings));
    let last: BTreeMap<(i64, i64), Ping> = pings
        .iter()
        .map(|ping| ((ping.agent, ping.time / 900), *ping))
        .collect();
    let first: BTreeMap<(i64, i64), Ping> = pings
        .iter()
        .rev()
        .map(|ping| ((ping.agent, ping.time / 900), *ping))
        .collect();
    lab.counts_as(
        "--input pings.parquet --position first",
        &first.into_values().collect::<Vec<_>>(),
    );
    lab.counts_as(
        "--input pings.parquet --position last",
        &last.values().copied().collect::<Vec<_>>(),
    );

    let (cell, mut flows) = (
        |ping: &Ping| expected_counts(&[*ping], 14, 900)[0][0],
        BTreeMap::new(),
    );
    for (&(agent, bin), ping) in &last {
        if let Some(before) = last.get(&(agent, bin - 1)) {
            *flows
                .entry([cell(before), cell(ping), bin * 900])
                .or_insert(0) += 1;
        }
    }
    let summary = lab.job("count --input pings.parquet --measure flows", "flows");
    let table = lab.table("flows/counts");
    let [origins, destinations, starts, counts] =
        ["origin", "destination", "bin_start", "count"].map(|name| table.integers(name));
    assert_eq!(
        (0..counts.len())
            .map(|row| ([origins[row], destinations[row], starts[row]], counts[row]))
            .collect::<BTreeMap<_, _>>(),
        flows
    );
    assert_eq!(
        summary["missing_bins"][0],
        utc(MONDAY),
        "no flow can end in the first bin"
    );
}

#[test]
fn the_simulated_city_is_seeded_and_keeps_working_hours() {
    let lab = Lab::new();
    for (name, seed) in [("a", 1), ("b", 1), ("c", 2)] {
        lab.ok(&format!(
            "simulate --agents 200 --days 7 --interval 10m --seed {seed} --output {name}"
        ));
    }
    let day =
        |city: &str| std::fs::read(lab.path(&format!("{city}/pings-2024-03-05.parquet"))).unwrap();
    assert!(day("a") == day("b") && day("a") != day("c"));
    assert_eq!(
        lab.job("count --input a --level 17 --bin 1h", "out")["rows_read"],
        200 * 7 * 144
    );
    let counts = lab.table("out/counts");
    let crowd = |hour: i64| {
        counts
            .filter("bin_start", |start| start == MONDAY + hour * 3600)
            .integers("count")
            .into_iter()
            .max()
            .unwrap()
    };
    assert!(
        crowd(11) > 3 * crowd(3) && crowd(11) > 3 * crowd(6 * 24 + 8),
        "workplaces fill on weekdays"
    );
    lab.fails(
        "simulate --agents 1 --days 1 --output a",
        &["not empty", "--overwrite"],
    );
}

#[test]
fn simulated_phones_are_seeded_and_ping_rarely_in_no_order() {
    let lab = Lab::new();
    let simulate = |seed: u64, name: &str| {
        lab.job(
            &format!("simulate --feed phones --agents 3000 --days 2 --seed {seed}"),
            name,
        )
    };
    lab.ok("simulate --agents 1 --days 3 --output a");
    lab.write("a/date=2024-03-04/notes.txt", "not simulated");
    let summary = simulate(1, "a");
    assert!(
        !lab.path("a/pings-2024-03-04.parquet").exists()
            && lab.path("a/date=2024-03-04/notes.txt").exists()
    );
    assert_eq!(summary["files"], 8);
    assert!(
        (5.5..8.0).contains(&(summary["rows"].as_f64().unwrap() / 6000.0)),
        "about seven pings a phone and day"
    );

    simulate(1, "b");
    simulate(2, "c");
    let file = |name: &str| {
        std::fs::read(lab.path(&format!("{name}/date=2024-03-05/phones-003.parquet"))).unwrap()
    };
    assert!(file("a") == file("b") && file("a") != file("c"));

    let query =
        "SELECT count(DISTINCT device_id), min(length(device_id)) FROM 'b/date=2024-03-04/'";
    let answer = lab.ok(&format!("sql --format csv \"{query}\""));
    let (phones, length) = answer.lines().last().unwrap().split_once(',').unwrap();
    assert!(
        (1800..2600).contains(&phones.parse().unwrap()) && length == "36",
        "{answer}"
    );
    let counted = lab.job("count --input b", "out");
    assert_eq!(counted["rows_read"], summary["rows"]);
    let visits: i64 = lab.table("out/counts").integers("count").iter().sum();
    assert!(
        (0.4..0.65).contains(&(visits as f64 / summary["rows"].as_f64().unwrap())),
        "half the pings are repeats"
    );
    lab.fails(
        "simulate --feed phones --agents 1 --days 1 --interval 1m --output d",
        &["leave out --interval"],
    );
}

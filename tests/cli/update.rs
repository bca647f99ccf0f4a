//! A run and its updates equal one full run.

use std::fmt::Write;

use proptest::prelude::*;

use crate::support::*;

const END: i64 = MONDAY + 8 * DAY;

/// A week of pings with an outage, a cell that appears late, and one that goes quiet.
fn city() -> Vec<Ping> {
    let mut pings = wander(1, 24, MONDAY..END, 600);
    pings.retain(|ping| !(MONDAY + 5 * DAY - 7200..MONDAY + 5 * DAY + 3600).contains(&ping.time));
    for ping in &mut pings {
        ping.lat += f64::from(ping.agent < 1005 && ping.time > MONDAY + 6 * DAY) * 0.1
            - f64::from(ping.agent > 1020 && ping.time < MONDAY + 2 * DAY) * 0.1;
    }
    pings
}

fn assert_carried_on(lab: &Lab, last: &str, full: &str) {
    for table in ["forecasts", "metrics", "models"] {
        lab.table(&format!("{last}/{table}"))
            .assert_same(&lab.table(&format!("{full}/{table}")), 1e-6);
    }
}

#[test]
fn nightly_files_give_the_full_runs_results() {
    let (lab, pings) = (Lab::new(), city());
    for (part, days) in [0..4, 4..5, 5..8].into_iter().enumerate() {
        let part_pings: Vec<Ping> = pings
            .iter()
            .copied()
            .filter(|ping| days.contains(&((ping.time - MONDAY) / DAY)))
            .collect();
        lab.parquet(&format!("pings/{part}.parquet"), columns(&part_pings));
    }
    for flags in [
        "",
        "--model paper",
        "--neighbours --parent-level 11",
        "--model paper --neighbours --grid h3",
        "--level 11-15 --split-above 3",
        "--grid geohash --position first",
    ] {
        let full = lab.job(
            &format!("run --input pings --bin 1h --backtest {flags}"),
            "full",
        );
        assert_eq!(full["outage_bins"].as_array().unwrap().len(), 3);
        lab.job(
            &format!("run --input pings/0.parquet --bin 1h --backtest {flags}"),
            "0",
        );
        lab.job("update --from 0 --input pings/1.parquet", "1");
        let last = lab.job("update --from 1 --input pings/2.parquet", "2");
        assert_eq!(last["outage_bins"], full["outage_bins"]);
        assert_carried_on(&lab, "2", "full");
        lab.table("2/cells")
            .assert_same(&lab.table("full/cells"), 0.0);
        lab.table("0/counts")
            .joined(lab.table("1/counts"))
            .joined(lab.table("2/counts"))
            .assert_same(&lab.table("full/counts"), 0.0);
        lab.table("2/backtest").assert_same(
            &lab.table("full/backtest")
                .filter("bin_start", |start| start >= MONDAY + 5 * DAY - 7200),
            1e-6,
        );
    }
}

proptest! {
    #![proptest_config(seeded(10))]

    #[test]
    fn any_cuts_give_the_full_runs_results(mut cuts in prop::array::uniform2(1..190i64), kind in 0..4usize) {
        let lab = Lab::new();
        lab.parquet("pings.parquet", columns(&city()));
        cuts.sort_unstable();
        let flags = ["--model auto", "--model paper", "--model paper --horizons 2,30 --level 13 --measure flows", "--horizons 50 --train 1d"][kind];
        let [first, second, end] = [cuts[0] + 1, cuts[1] + 2, 8 * 24].map(|hours| utc(MONDAY + hours * 3600));
        lab.job(&format!("run --input pings.parquet --bin 1h {flags} --end {end}"), "full");
        lab.job(&format!("run --input pings.parquet --bin 1h {flags} --end {first}"), "0");
        lab.job(&format!("update --from 0 --input pings.parquet --end {second}"), "1");
        lab.job(&format!("update --from 1 --input pings.parquet --end {end}"), "2");
        assert_carried_on(&lab, "2", "full");
    }
}

#[test]
fn counts_holidays_and_covariates_carry_on_past_the_kept_history() {
    let lab = Lab::new();
    Panel::noisy(2, 12, 50, 7200, |cell, time| {
        (cell * cell) as f64 * 0.2 * daily_shape(time) + 0.01
    })
    .write(&lab, "counts.parquet");
    let (mut shared, mut by_cell) = (
        "bin_start,x\n".to_string(),
        "cell,bin_start,x\n".to_string(),
    );
    for time in (MONDAY..MONDAY + 51 * DAY).step_by(7200) {
        writeln!(shared, "{},{}", utc(time), time / 7200 % 7).unwrap();
        (0..12).for_each(|cell| {
            writeln!(by_cell, "{cell},{},{}", utc(time), (time / 7200 + cell) % 5).unwrap()
        });
    }
    lab.write("shared.csv", shared);
    lab.write("by-cell.csv", by_cell);
    for flags in [
        "--covariates shared.csv",
        "--covariates by-cell.csv",
        "--model paper --covariates by-cell.csv",
    ] {
        lab.write("holidays.txt", "2024-03-12\n2024-04-12\n2024-04-23\n");
        let line = format!("forecast --counts counts.parquet --holidays holidays.txt {flags}");
        lab.job(&line, "full");
        lab.job(
            &format!("{line} --end {}", utc(MONDAY + 40 * DAY + 7200)),
            "0",
        );
        std::fs::remove_file(lab.path("holidays.txt")).unwrap();
        lab.job(
            &format!(
                "update --from 0 --counts counts.parquet --end {}",
                utc(MONDAY + 49 * DAY)
            ),
            "1",
        );
        std::fs::remove_dir_all(lab.path("0")).unwrap();
        lab.job("update --from 1 --counts counts.parquet", "2");
        assert_carried_on(&lab, "2", "full");
    }
}

#[test]
fn the_same_day_twice_does_no_harm() {
    let (lab, pings) = (Lab::new(), city());
    lab.parquet("pings.parquet", columns(&pings));
    lab.job("run --input pings.parquet --bin 1h", "first");
    let summary = lab.job("update --from first --input pings.parquet", "again");
    assert_eq!(
        (
            &summary["rows_skipped"]["already_modelled"],
            &summary["tables"]["counts"]
        ),
        (&pings.len().into(), &0.into())
    );
    assert_carried_on(&lab, "again", "first");
    lab.ok("report again");
}

#[test]
fn a_last_bin_is_missing_only_if_it_is_split() {
    let (lab, cut) = (Lab::new(), MONDAY + 4 * DAY + 1800);
    let part = |name: &str, keep: &dyn Fn(i64) -> bool| {
        lab.parquet(
            name,
            columns(
                &city()
                    .into_iter()
                    .filter(|ping| keep(ping.time))
                    .collect::<Vec<_>>(),
            ),
        )
    };
    part("pings/early.parquet", &|time| time < cut);
    part("rest.parquet", &|time| time >= cut);
    part("pings/next.parquet", &|time| time >= cut + 1800);
    assert_eq!(
        lab.job("run --input pings/early.parquet --bin 1h", "first")["missing_bins"][0],
        utc(cut - 1800)
    );
    let split = lab.job("update --from first --input rest.parquet", "split");
    assert!(
        split["warnings"]
            .to_string()
            .contains("the bin at 2024-03-08 00:00 is split"),
        "{split}"
    );
    lab.job("update --from first --input pings/next.parquet", "whole");
    lab.job("run --input pings --bin 1h", "full");
    assert_carried_on(&lab, "whole", "full");
    assert_eq!(
        lab.table("split/metrics").integers("n")[0] + 1,
        lab.table("whole/metrics").integers("n")[0]
    );
}

#[test]
fn a_conflicting_flag_is_refused_with_both_values() {
    let lab = Lab::new();
    lab.parquet(
        "pings.parquet",
        columns(&wander(3, 3, MONDAY..MONDAY + DAY, 600)),
    );
    lab.job("run --input pings.parquet --end 2024-03-04T12:00", "first");
    lab.job("count --input pings.parquet", "counted");
    let update = "update --from first --input pings.parquet";
    for (flag, saved) in [
        ("--level 15", "--level 14"),
        ("--bin 1h", "--bin 15m"),
        ("--model paper", "--model auto"),
        ("--train 2d", "--train 3d"),
        ("--intervals 50", "80,90,95"),
    ] {
        lab.refuses(&format!("{update} {flag}"), &[flag, saved]);
    }
    lab.job(
        &format!("{update} --level 14 --train 288 --intervals 95,90,80 --ahead 2h"),
        "second",
    );
    lab.fails(
        &format!("{update} --output first --overwrite"),
        &["never modified"],
    );
    lab.refuses(
        "update --from counted --input pings.parquet",
        &["no models"],
    );
}

#[test]
fn counts_that_were_made_another_way_are_refused() {
    let lab = Lab::new();
    lab.parquet(
        "pings.parquet",
        columns(&wander(1, 6, MONDAY..MONDAY + 2 * DAY, 1800)),
    );
    let first = |flags: &str| {
        lab.job(
            &format!("run --input pings.parquet --bin 1h --end 2024-03-05 {flags}"),
            "first",
        )
    };
    let next = |flags: &str| {
        lab.job(
            &format!("count --input pings.parquet --bin 1h --start 2024-03-05 {flags}"),
            "next",
        )
    };
    let update = "update --from first --counts next";

    for (flag, value) in [
        ("--hold", "2h"),
        ("--where", "lat>40.75"),
        ("--within", "-74,40,-73,41"),
    ] {
        let both = format!("{flag} {value}");
        first(&both);
        next("");
        lab.refuses(update, &["conflicts", &both, &format!("{flag} none")]);
        next(&both);
        lab.job(update, "second");
        first("");
        lab.refuses(update, &["conflicts", &both, &format!("{flag} none")]);
    }

    let zone_up_to = |north: f64| {
        let ring = format!("-74 40, -73 40, -73 {north}, -74 {north}, -74 40");
        lab.write(
            "zones.csv",
            format!("name,wkt\ntown,\"POLYGON (({ring}))\"\n"),
        );
    };
    zone_up_to(41.0);
    first("--zones zones.csv");
    next("--zones zones.csv --zone-column name");
    lab.job(update, "second");
    zone_up_to(40.75);
    next("--zones zones.csv");
    lab.refuses(update, &["conflicts", "other polygons"]);
}

#[test]
fn new_data_that_does_not_fit_the_run_is_set_aside_or_warned_of() {
    let (lab, night) = (Lab::new(), wander(4, 2, END..END + DAY, 3600));
    lab.parquet("pings.parquet", columns(&city()));
    lab.job("run --input pings.parquet --bin 1h", "first");
    let update = |pings: Vec<Ping>| {
        lab.parquet("new.parquet", columns(&pings));
        lab.job("update --from first --input new.parquet", "second")
    };
    let summary = update(
        [
            &night[..],
            &[Ping {
                time: 4_070_908_800,
                ..night[0]
            }],
        ]
        .concat(),
    );
    assert_eq!(
        (
            &summary["rows_skipped"]["stray_time"],
            &summary["span"]["bins"]
        ),
        (&1.into(), &24.into())
    );
    let late = update(
        [
            &night[..],
            &night,
            &night,
            &[Ping {
                time: END + 20 * DAY,
                ..night[0]
            }],
        ]
        .concat(),
    );
    assert_eq!(
        (&late["rows_skipped"]["stray_time"], &late["span"]["bins"]),
        (&1.into(), &24.into())
    );
    let swapped = update(
        night
            .iter()
            .map(|ping| Ping {
                lat: ping.lon,
                lon: ping.lat,
                ..*ping
            })
            .collect(),
    );
    assert!(
        swapped["warnings"]
            .to_string()
            .contains("none of the new counts"),
        "{swapped}"
    );
}

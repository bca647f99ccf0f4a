//! A night keeps the counts of pings that have expired, and drops those that were withdrawn.

use std::fs;

use serde_json::{Value, json};

use crate::support::nights::*;
use crate::support::*;

/// Twelve days, each in a file for the provider of most agents and one for the other.
fn two_providers(flags: &str) -> Nights {
    let nights = Nights::new(&format!("{SMALL} {flags}"));
    let pings = wander(1, 24, MONDAY..MONDAY + 12 * DAY, HOUR);
    for day in 0..12 {
        let (small, large): (Vec<Ping>, _) = days(&pings, day..day + 1)
            .into_iter()
            .partition(|ping| ping.agent % 4 == 0);
        nights.deliver(&format!("small-{day}"), &small);
        nights.deliver(&format!("large-{day}"), &large);
    }
    nights.check();
    nights
}

fn restore(nights: &Nights, name: &str) {
    let file = |top| nights.lab.path(&format!("{top}/{name}.parquet"));
    fs::copy(file("archive"), file("lake")).unwrap();
}

#[test]
fn a_doubtful_loss_keeps_the_counts_until_retention_settles_it() {
    let nights = two_providers("");
    (0..12).for_each(|day| nights.expire(&format!("large-{day}")));
    let doubtful = nights.check();
    assert!(
        alerts(&doubtful, "history")[0].contains("--retention"),
        "{doubtful}"
    );
    assert_eq!(nights.check()["alerts"], json!([]));

    (0..12).for_each(|day| {
        fs::remove_file(nights.lab.path(&format!("archive/large-{day}.parquet"))).unwrap()
    });
    let settled = nights.check_with("", "--retention forever");
    assert_eq!(
        settled["incremental"]["revised"],
        json!([period(0, 12 * DAY)])
    );
    assert_eq!(
        nights.check_with("", "--retention forever")["incremental"]["up_to_date"],
        true
    );
}

#[test]
fn a_correction_of_old_bins_can_be_held_up() {
    let nights = two_providers("");
    let manifest = || fs::read(nights.lab.path("run/manifest.json")).unwrap();
    let before = manifest();

    // The smaller provider keeps its pings for ten days.
    nights.expire("small-0");
    nights.expire("small-1");
    nights.lab.fails(
        &nights.line("--fail-on history"),
        &["history alert", "--retention"],
    );
    assert_eq!(manifest(), before);
    assert_eq!(
        nights.check_with("", "--fail-on any --retention 10d")["incremental"]["revised"],
        json!([])
    );

    // Within the retention, even the oldest day was withdrawn.
    nights.withdraw("small-2");
    nights.withdraw("large-2");
    let summary = nights.check_with("", "--retention 10d");
    assert!(alerts(&summary, "history")[0].contains("lowers the counts from 2024-03-06 00:00"));
}

#[test]
fn bins_whose_pings_come_back_are_live_again() {
    for flags in ["", "--hold 3h"] {
        let nights = two_providers(flags);
        let files = ["small-0", "large-0", "small-1", "large-1"];
        files.iter().for_each(|name| nights.expire(name));
        assert_eq!(nights.check()["alerts"], json!([]));
        files.iter().for_each(|name| restore(&nights, name));
        assert_eq!(nights.check()["alerts"], json!([]));

        nights.withdraw("small-1");
        assert_ne!(nights.check()["incremental"]["revised"], json!([]));
    }
}

#[test]
fn an_unset_clock_in_each_file_costs_a_night_nothing() {
    const YEAR_2000: i64 = 946_684_807;
    let pings = city(2, 9);
    let nights = Nights::new(SMALL);
    let deliver = |day: i64| {
        let stray = Ping {
            time: YEAR_2000,
            ..pings[0]
        };
        nights.deliver(
            &day.to_string(),
            &[days(&pings, day..day + 1), vec![stray]].concat(),
        );
    };
    let read_and_strays =
        |summary: Value| json!([summary["files_read"], summary["rows_skipped"]["stray_time"]]);
    (0..7).for_each(deliver);
    nights.check();

    deliver(7);
    assert_eq!(read_and_strays(nights.check()), json!([1, 1]));
    deliver(8);
    nights.expire("0");
    assert_eq!(read_and_strays(nights.check()), json!([1, 1]));
}

#[test]
fn overwrite_tells_of_the_days_that_it_forgets() {
    let nights = two_providers("");
    assert_eq!(nights.check_with("", "--overwrite")["alerts"], json!([]));
    nights.expire("small-0");
    nights.expire("large-0");
    nights.lab.fails(
        &nights.line("--level 12"),
        &["--level 12", "another --output"],
    );
    nights.lab.fails(
        &nights.line("--level 12 --overwrite --fail-on history"),
        &[
            "forgets the counts from 2024-03-04 00:",
            "to 2024-03-05 00:00",
        ],
    );
    nights.check();
}

#[test]
fn bins_whose_files_have_expired_keep_their_counts() {
    let pings = city(3, 6);
    let strangers = |day| {
        days(&pings, day..day + 1)
            .iter()
            .map(|ping| Ping {
                agent: ping.agent * 7919 + 1_000_000,
                lat: ping.lat + 0.01,
                ..*ping
            })
            .collect::<Vec<_>>()
    };
    let nights = Nights::with_days(SMALL, &pings, 0..5);
    nights.check();
    // The first comes on the night of the expiry, and the second later.
    ["0", "1"].into_iter().for_each(|day| nights.expire(day));
    for day in [1, 0] {
        nights.lab.parquet(
            &format!("lake/late-{day}.parquet"),
            columns(&strangers(day)),
        );
        let summary = nights.check();
        assert_eq!(
            summary["incremental"]["not_revised"],
            json!([period(day * DAY, (day + 1) * DAY)])
        );
        assert!(
            summary["warnings"][0]
                .as_str()
                .unwrap()
                .contains("other files have expired")
        );
    }
    ["2", "3", "4"]
        .into_iter()
        .for_each(|day| nights.expire(day));
    nights.deliver("5", &days(&pings, 5..6));
    assert_eq!(nights.check()["warnings"], json!([]));
}

#[test]
fn a_lake_that_is_written_anew_is_counted_anew() {
    let pings = city(4, 5);
    let nights = Nights::with_days(SMALL, &pings, 0..4);
    nights.check();
    (0..4).for_each(|day| nights.withdraw(&day.to_string()));
    let corrected: Vec<Ping> = pings
        .iter()
        .copied()
        .filter(|ping| ping.agent != 1003)
        .collect();
    nights.deliver("all", &corrected);
    nights.check();
    // One file that holds the last days only.
    nights
        .lab
        .parquet("lake/all.parquet", columns(&days(&corrected, 2..5)));
    assert_eq!(nights.check()["warnings"], json!([]));
}

//! Each night's forecasts are set against what came: in its summary, and in `issued`.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::support::nights::*;
use crate::support::*;

/// The counts of a run, by cell and bin.
fn counts_of(nights: &Nights) -> BTreeMap<[i64; 2], i64> {
    let counts = nights.lab.table("run/counts").counts();
    counts
        .into_iter()
        .map(|[cell, start, count]| ([cell, start], count))
        .collect()
}

/// Asserts that `issued` has just these `forecasts`, by their first bins, with the run's counts.
fn assert_issued(nights: &Nights, summary: &Value, forecasts: &BTreeMap<i64, Frame>) {
    let issued = nights.lab.table("run/issued");
    assert_eq!(
        issued.rows.len(),
        forecasts.values().map(|own| own.rows.len()).sum::<usize>()
    );
    for (&issued_at, expected) in forecasts {
        let own = issued.filter("issued_at", |at| at == issued_at);
        for name in &expected.names {
            assert_eq!(own.numbers(name), expected.numbers(name), "{name}");
        }
    }

    let counts = counts_of(nights);
    let end = *forecasts.keys().last().unwrap();
    let missing = summary["missing_bins"].as_array().unwrap();
    let places = issued
        .integers("cell")
        .into_iter()
        .zip(issued.integers("bin_start"));
    for ((cell, start), observed) in places.zip(issued.numbers("observed")) {
        let is_known = start < end && !missing.contains(&utc(start).into());
        let expected = is_known.then(|| counts.get(&[cell, start]).copied().unwrap_or(0));
        assert_eq!(
            (!observed.is_nan()).then_some(observed as i64),
            expected,
            "{}",
            utc(start)
        );
    }
}

#[test]
fn issued_keeps_each_nights_forecasts_with_what_came() {
    let mut pings = wander(1, 24, MONDAY..MONDAY + 10 * DAY, 1200);
    let outage = MONDAY + 6 * DAY + 4 * HOUR..MONDAY + 6 * DAY + 8 * HOUR;
    pings.retain(|ping| !outage.contains(&ping.time));
    let nights = Nights::with_days(SMALL, &pings, 0..3);
    let mut forecasts = BTreeMap::new();
    let mut night = |day: i64, flags: &str| {
        let summary = nights.run(&format!("--ahead 2d {flags}"));
        let tonight = MONDAY + (day + 1) * DAY;
        if flags.contains("--keep-forecasts") {
            forecasts.insert(tonight, nights.lab.table("run/forecasts"));
            forecasts.retain(|&issued_at, _| issued_at >= tonight - 4 * DAY);
        } else {
            forecasts.insert(
                tonight,
                nights
                    .lab
                    .table("run/forecasts")
                    .filter("horizon", |_| false),
            );
        }
        assert_issued(&nights, &summary, &forecasts);
    };

    nights.run("--ahead 2d");
    night(2, "--keep-forecasts 4d");
    for day in 3..8 {
        nights.deliver(&day.to_string(), &days(&pings, day..day + 1));
        night(day, "--keep-forecasts 4d");
    }

    // Late pings change old counts, and tonight's forecasts replace those of the same bins.
    nights.deliver(
        "late",
        &days(&wander(2, 30, MONDAY..MONDAY + 5 * DAY, HOUR), 4..5),
    );
    night(7, "--keep-forecasts 4d");
    nights.deliver("8", &days(&pings, 8..9));
    night(8, "--keep-forecasts 4d --intervals 50");
    nights.deliver("9", &days(&pings, 9..10));
    night(9, "");

    assert!(
        nights
            .lab
            .ok(&nights.line("--keep-forecasts 4d --explain"))
            .contains("JoinObservedExec")
    );
    nights.lab.refuses(
        "run --input lake --keep-forecasts 2d",
        &["add --incremental"],
    );
}

#[test]
fn a_nights_summary_sets_what_came_against_its_forecast() {
    let mut pings = wander(3, 24, MONDAY..MONDAY + 7 * DAY, 1200);
    let outage = MONDAY + 4 * DAY..MONDAY + 4 * DAY + 4 * HOUR;
    pings.retain(|ping| !outage.contains(&ping.time));
    let nights = Nights::with_days(SMALL, &pings, 0..6);
    let lab = &nights.lab;
    assert!(nights.run("")["incremental"]["outturn"].is_null());
    assert!(lab.ok("summary run").contains("Outages"));
    let expected: f64 = lab.table("run/forecasts").numbers("mean").iter().sum();

    // A crowd stays for half the day in a cell that nobody has been in.
    let mut crowd = wander(4, 9, MONDAY + 6 * DAY..MONDAY + 6 * DAY + 12 * HOUR, HOUR);
    crowd
        .iter_mut()
        .for_each(|ping| (ping.agent, ping.lat, ping.lon) = (ping.agent + 100, 40.7, -74.05));
    nights.deliver("6", &[days(&pings, 6..7), crowd].concat());
    let outturn = &nights.check()["incremental"]["outturn"];

    let came = counts_of(&nights)
        .into_iter()
        .filter(|([_, start], _)| *start >= MONDAY + 6 * DAY);
    assert_eq!(
        outturn["observed"],
        came.map(|(_, count)| count).sum::<i64>()
    );
    assert!((outturn["expected"].as_f64().unwrap() - expected).abs() < 0.01);
    let furthest = &outturn["furthest_off"][0];
    assert_eq!(
        (&furthest["observed"], &furthest["expected"]),
        (&54.into(), &0.0.into())
    );

    let text = lab.ok("summary run");
    let line = format!(
        "Furthest off   {}: 54 against 0 forecast",
        furthest["cell"].as_str().unwrap()
    );
    assert!(text.contains(&line) && !text.contains("Outages"), "{text}");
}

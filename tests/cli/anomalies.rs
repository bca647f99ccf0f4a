//! Planted events are found, and little else is.

use crate::support::*;

const CELLS: usize = 40;

fn usual(cell: usize, time: i64) -> f64 {
    (50 + 5 * cell) as f64 * daily_shape(time)
}

/// Each event's cell, first bin, last bin and direction.
fn events(lab: &Lab) -> Vec<(i64, i64, i64, String)> {
    let table = lab.table("out/anomalies");
    let [cells, first, last] = ["cell", "first_bin", "last_bin"].map(|name| table.integers(name));
    table
        .texts("direction")
        .into_iter()
        .enumerate()
        .map(|(row, direction)| (cells[row], first[row], last[row], direction))
        .collect()
}

#[test]
fn planted_closures_and_surges_are_found_once_each() {
    let lab = Lab::new();
    let planted = |cell: usize| MONDAY + 15 * DAY + cell as i64 * 11_700;
    let factor = |cell, time| {
        if (planted(cell)..planted(cell) + 7200).contains(&time) {
            3.0 * (cell % 2) as f64
        } else {
            1.0
        }
    };
    Panel::noisy(1, CELLS, 22, 900, |cell, time| {
        usual(cell, time) * factor(cell, time)
    })
    .write(&lab, "counts.parquet");
    let summary = lab.job("forecast --counts counts.parquet", "out");
    let events = events(&lab);
    let is_planted = |(cell, first, last, direction): &&(i64, i64, i64, String)| {
        let start = planted(*cell as usize);
        (first - start).abs() <= 1800
            && (last - start - 6300).abs() <= 1800
            && direction == ["drop", "surge"][*cell as usize % 2]
    };
    let found = events.iter().filter(is_planted).count();
    assert!(
        found * 100 >= CELLS * 95 && events.len() - found <= 2,
        "{found} of {events:?}"
    );
    assert_eq!(
        summary["models"]["strongest_anomalies"]
            .as_array()
            .unwrap()
            .len(),
        5
    );
}

#[test]
fn the_sensitivity_sets_the_rate_of_false_alarms() {
    let lab = Lab::new();
    let cells = 160;
    Panel::noisy(2, cells, 28, 900, |cell, time| usual(cell % CELLS, time))
        .write(&lab, "counts.parquet");
    let alarms = |flags: &str| {
        lab.job(&format!("forecast --counts counts.parquet {flags}"), "out");
        events(&lab).len()
    };
    // 4,000 cell-days follow the training window. So the default allows 2 alarms, and 20 in 100
    // allows 800.
    let (default, loose) = (alarms(""), alarms("--false-alarms 20"));
    assert!(
        default <= 4 && (160..=800).contains(&loose),
        "{default} and {loose}"
    );
}

#[test]
fn a_closure_stays_one_event_while_it_lasts_even_across_an_update() {
    let (lab, closed) = (
        Lab::new(),
        MONDAY + 15 * DAY + 36_000..MONDAY + 18 * DAY + 36_000,
    );
    Panel::noisy(3, 12, 22, 1800, |cell, time| {
        usual(cell, time) * f64::from(cell != 5 || !closed.contains(&time))
    })
    .write(&lab, "counts.parquet");
    let whole = vec![(5, closed.start, closed.end - 1800, "drop".to_string())];
    lab.job("forecast --counts counts.parquet", "out");
    assert_eq!(events(&lab), whole);
    lab.job(
        &format!(
            "forecast --counts counts.parquet --end {}",
            utc(MONDAY + 17 * DAY)
        ),
        "out",
    );
    assert_eq!(
        events(&lab),
        [(
            5,
            closed.start,
            MONDAY + 17 * DAY - 1800,
            "drop".to_string()
        )]
    );
    std::fs::rename(lab.path("out"), lab.path("first")).unwrap();
    lab.job("update --from first --counts counts.parquet", "out");
    assert_eq!(events(&lab), whole);
}

#[test]
fn outages_thin_feeds_stray_visitors_and_new_cells_are_no_events() {
    let lab = Lab::new();
    let mean = |cell, time| match (cell, time - MONDAY) {
        (_, since) if (15 * DAY..15 * DAY + 14_400).contains(&since) => 0.0,
        (0, _) => 0.002,
        (1, since) => f64::from(since > 17 * DAY) * 40.0,
        (_, since) => usual(cell, time) * if since > 19 * DAY + 36_000 { 0.45 } else { 1.0 },
    };
    Panel::noisy(4, 30, 20, 900, mean)
        .write_where(&lab, "counts.parquet", |count| count != Some(0));
    let summary = lab.job("forecast --counts counts.parquet", "out");
    assert_eq!(events(&lab), []);
    assert_eq!(summary["outage_bins"].as_array().unwrap().len(), 16);
    let [warning, outage] = &summary["warnings"].as_array().unwrap()[..] else {
        panic!("{summary}")
    };
    assert!(
        warning
            .as_str()
            .unwrap()
            .contains("the whole feed thins out from 2024-03-23 10:"),
        "{warning}"
    );
    assert!(
        outage
            .to_string()
            .contains("the feed was down from 2024-03-19 00:00"),
        "{outage}"
    );
}

#[test]
fn the_one_busy_cell_among_quiet_ones_closes_and_the_feed_is_not_thin() {
    let lab = Lab::new();
    let closed = MONDAY + 16 * DAY + 9 * 3600..MONDAY + 16 * DAY + 11 * 3600;
    let mean = |cell: usize, time: i64| {
        if cell > 0 {
            0.7
        } else {
            30.0 * f64::from(!closed.contains(&time))
        }
    };
    Panel::noisy(8, 40, 18, 900, mean).write(&lab, "counts.parquet");
    let summary = lab.job("forecast --counts counts.parquet", "out");
    assert_eq!(summary["thin_feed"].as_array().unwrap().len(), 0);
    assert_eq!(
        lab.table("out/anomalies")
            .filter("cell", |cell| cell == 0)
            .integers("first_bin"),
        [closed.start]
    );
}

//! A bad delivery wakes somebody once, and an ordinary one wakes nobody.

use serde_json::{Value, json};

use crate::support::nights::*;
use crate::support::*;

/// A night may spoil its own day, or send the day before again.
type Spoiler = fn(&[Ping], &[Ping]) -> Vec<Ping>;

fn each(pings: &[Ping], change: impl Fn(usize, Ping) -> Ping) -> Vec<Ping> {
    let numbered = pings.iter().enumerate();
    numbered.map(|(row, &ping)| change(row, ping)).collect()
}

/// Changes two in five of some pings.
fn some(pings: &[Ping], change: impl Fn(Ping) -> Ping) -> Vec<Ping> {
    each(
        pings,
        |row, ping| if row % 5 < 2 { change(ping) } else { ping },
    )
}

fn feed() -> Vec<Ping> {
    wander(7, 40, MONDAY..MONDAY + 11 * DAY, 600)
}

/// The summary of a ninth night that delivers what `spoil` makes, and the lake for more nights.
fn ninth_night(feed: &[Ping], spoil: Spoiler) -> (Value, Nights) {
    let nights = Nights::with_days("--level 14 --bin 1h --train 1d", feed, 0..8);
    assert_eq!(nights.run("")["alerts"], json!([]));
    nights.deliver("8", &spoil(&days(feed, 8..9), &days(feed, 7..8)));
    (nights.run(""), nights)
}

#[test]
fn each_bad_delivery_has_its_alert() {
    let cases: [(Spoiler, &str, &str); 10] = [
        (|_, _| Vec::new(), "feed-change", "no rows"),
        (
            |_, before| before.to_vec(),
            "feed-change",
            "on 2024-03-11 the feed has 200% of its usual rows;",
        ),
        (
            |day, _| {
                each(day, |_, at| Ping {
                    lat: at.lon - 50.0,
                    lon: at.lat,
                    ..at
                })
            },
            "skipped-rows",
            "swapped",
        ),
        (
            |day, _| each(day, |_, at| Ping { lon: -at.lon, ..at }),
            "feed-change",
            "100% of the rows lie outside",
        ),
        (
            |day, _| {
                each(day, |_, at| Ping {
                    lat: 40.75,
                    lon: (at.lon * 10.0).round() / 10.0,
                    ..at
                })
            },
            "feed-change",
            "usual occupied cells",
        ),
        (
            |day, _| {
                some(day, |at| Ping {
                    lat: 40.76,
                    lon: -73.97,
                    ..at
                })
            },
            "feed-change",
            "near latitude 40.76 and longitude -73.97",
        ),
        (
            |day, _| {
                each(day, |_, at| Ping {
                    agent: at.agent + at.time / 1200 * 100,
                    ..at
                })
            },
            "feed-change",
            "short-lived",
        ),
        (
            |day, _| some(day, |at| Ping { agent: 1, ..at }),
            "feed-change",
            "one and the same id",
        ),
        (
            |day, _| {
                [
                    day,
                    &each(day, |_, at| Ping {
                        agent: at.agent + 100,
                        ..at
                    }),
                ]
                .concat()
            },
            "feed-change",
            "usual agents",
        ),
        (
            |day, _| {
                some(day, |at| Ping {
                    time: at.time - 4000 * DAY,
                    agent: 1,
                    ..at
                })
            },
            "skipped-rows",
            "stray times",
        ),
    ];
    let feed = feed();
    for (spoil, kind, words) in cases {
        let (summary, _) = ninth_night(&feed, spoil);
        assert!(
            alerts(&summary, kind)
                .iter()
                .any(|message| message.contains(words)),
            "{words}: {}",
            summary["alerts"]
        );
    }
}

#[test]
fn a_few_bad_rows_are_only_counted() {
    let (summary, _) = ninth_night(&feed(), |day, _| {
        let stray = Ping {
            time: day[0].time + 400 * DAY,
            ..day[0]
        };
        [
            day,
            &[stray],
            &[Ping {
                lat: f64::NAN,
                ..day[1]
            }; 3],
        ]
        .concat()
    });
    assert_eq!(summary["alerts"], json!([]));
    assert_eq!(
        summary["rows_skipped"],
        json!({"stray_time": 1, "nan_coordinate": 3})
    );
}

#[test]
fn a_fault_is_told_with_its_share_and_only_once() {
    let feed = feed();
    let without_fix = |day: &[Ping]| {
        some(day, |at| Ping {
            lat: f64::NAN,
            ..at
        })
    };
    let (summary, nights) = ninth_night(&feed, |day, _| {
        some(day, |at| Ping {
            lat: f64::NAN,
            ..at
        })
    });
    assert_eq!(summary["alerts"][0]["kind"], "skipped-rows");
    assert_eq!(summary["alerts"][0]["share"], 0.4);

    nights.deliver("9", &without_fix(&days(&feed, 9..10)));
    assert!(alerts(&nights.run(""), "skipped-rows").is_empty());

    // The lake is compacted on the night of a sound day.
    (0..10).for_each(|day| nights.withdraw(&day.to_string()));
    let all = [
        days(&feed, 0..8),
        without_fix(&days(&feed, 8..9)),
        without_fix(&days(&feed, 9..10)),
        days(&feed, 10..11),
    ];
    nights.deliver("all", &all.concat());
    assert_eq!(nights.check()["alerts"], json!([]));
}

#[test]
fn a_feed_that_has_grown_for_good_is_told_once() {
    let feed = feed();
    let twice = |day: &[Ping], _: &[Ping]| {
        [
            day,
            &each(day, |_, at| Ping {
                agent: at.agent + 100,
                ..at
            }),
        ]
        .concat()
    };
    let (summary, nights) = ninth_night(&feed, twice);
    assert_eq!(alerts(&summary, "feed-change").len(), 1);

    // A late ping touches the day of the change again.
    nights.deliver(
        "9",
        &[
            twice(&days(&feed, 9..10), &[]),
            days(&feed, 8..9)[..1].to_vec(),
        ]
        .concat(),
    );
    assert_eq!(nights.check()["alerts"], json!([]));
}

#[test]
fn an_assumption_is_told_on_its_first_night_only() {
    let nights = Nights::new(SMALL);
    let feed = wander(3, 24, MONDAY..MONDAY + 3 * DAY, HOUR);
    for day in 0..3 {
        let text = csv(&days(&feed, day..day + 1), |_, agent| {
            format!("caf?-{agent}")
        });
        let windows_1252: Vec<u8> = text
            .bytes()
            .map(|byte| if byte == b'?' { 0xe9 } else { byte })
            .collect();
        nights.lab.write(&format!("lake/{day}.csv"), windows_1252);
        let summary = nights.run("");
        assert_eq!(
            alerts(&summary, "input").len(),
            usize::from(day == 0),
            "{summary}"
        );
    }
}

/// Pings as CSV, with the `id` of each row's number and agent.
fn csv(pings: &[Ping], id: impl Fn(usize, i64) -> String) -> String {
    let line = |(row, at): (usize, &Ping)| {
        format!(
            "{},{},{},{}\n",
            id(row, at.agent),
            at.lat,
            at.lon,
            utc(at.time)
        )
    };
    let lines: String = pings.iter().enumerate().map(line).collect();
    format!("agent_id,lat,lon,timestamp\n{lines}")
}

#[test]
fn a_first_run_is_set_against_a_sound_feed() {
    let lab = Lab::new();
    let sound = wander(5, 40, MONDAY..MONDAY + 3 * HOUR, 60);
    let polled = each(&sound, |_, at| Ping {
        time: at.time / 60 * 60,
        ..at
    });
    let plain = |_, agent| format!("van-{agent}");
    let docked = each(&sound, |_, at| Ping {
        lat: 40.0 + (at.agent % 12) as f64 / 100.0,
        lon: -74.0,
        ..at
    });

    for (text, words) in [
        (csv(&polled, plain), None),
        (csv(&docked, plain), None),
        (
            csv(
                &some(&sound, |at| Ping {
                    lat: 38.0,
                    lon: -97.0,
                    ..at
                }),
                plain,
            ),
            Some("longitude -97.00"),
        ),
        (csv(&polled, |_, _| "0".into()), Some("two far places")),
        (
            csv(&sound, |row, _| format!("van-{}", row / 3)),
            Some("short-lived"),
        ),
        (csv(&sound, |row, _| row.to_string()), Some("numbers rows")),
        (
            csv(&sound, |row, agent| {
                format!("{}-{agent}", ["van", "VAN"][row % 2])
            }),
            Some("only in case"),
        ),
    ] {
        lab.write("in.csv", text);
        let summary = lab.job("count --input in.csv", "out");
        let all = alerts(&summary, "input");
        assert_eq!(all.len(), usize::from(words.is_some()), "{all:?}");
        assert!(words.is_none_or(|words| all[0].contains(words)), "{all:?}");
    }
}

#[test]
fn a_first_run_shows_a_value_that_it_cannot_read() {
    let lab = Lab::new();
    let pings = wander(6, 20, MONDAY..MONDAY + DAY, HOUR);
    let text = csv(&pings, |_, agent| agent.to_string());
    lab.write("in.csv", text.replacen(",40.", ",about 40.", 1));
    let summary = lab.job("count --input in.csv", "out");
    let warning = alerts(&summary, "skipped-rows")[0];
    assert!(
        warning.starts_with("0.2% of the rows (1)") && warning.contains("about 40."),
        "{warning}"
    );
}

#[test]
fn a_profile_does_not_depend_on_the_files_or_the_tasks() {
    let lab = Lab::new();
    let feed = some(&feed(), |at| Ping {
        lat: 38.0,
        lon: -97.0,
        ..at
    });
    lab.parquet("one/all.parquet", columns(&feed));
    for day in 0..11 {
        let mut pings = days(&feed, day..day + 1);
        pings.reverse();
        lab.parquet(&format!("many/{day}.parquet"), columns(&pings));
    }
    let one = lab.job("count --input one --partitions 1", "a");
    let many = lab.job("count --input many --partitions 5", "b");
    assert_eq!(one["alerts"], many["alerts"]);
    assert!((one["alerts"][0]["share"].as_f64().unwrap() - 0.4).abs() < 0.03);
}

#[test]
fn a_bin_that_the_feed_was_down_for_most_of_is_missing() {
    let minute = |day: i64, hour: i64, minute: i64| MONDAY + day * DAY + hour * HOUR + minute * 60;
    let down = [
        // A bin's end, another's middle, and too little of a third.
        minute(4, 14, 15)..minute(4, 15, 0),
        minute(5, 9, 10)..minute(5, 9, 50),
        minute(5, 20, 0)..minute(5, 20, 25),
    ];
    let mut feed = wander(9, 30, MONDAY..MONDAY + 6 * DAY, 300);
    // The fleet also takes the same break every day.
    feed.retain(|at| {
        !down.iter().any(|gap| gap.contains(&at.time))
            && !(3 * HOUR..3 * HOUR + 2400).contains(&(at.time % DAY))
    });

    let nights = Nights::with_days("--level 12 --bin 1h", &feed, 0..5);
    assert_eq!(
        nights.check()["outage_bins"],
        json!([utc(minute(4, 14, 0))])
    );
    nights.deliver("5", &days(&feed, 5..6));
    let summary = nights.check();
    assert_eq!(
        summary["missing_bins"],
        json!([utc(minute(4, 14, 0)), utc(minute(5, 9, 0))])
    );
    assert!(
        alerts(&summary, "outage")[0]
            .contains("down from 2024-03-09 09:00 to 2024-03-09 10:00, so")
    );

    let lab = &nights.lab;
    lab.job(
        "run --input lake --level 12 --bin 1h --end 2024-03-09",
        "early",
    );
    let update = lab.job("update --from early --input lake/5.parquet", "late");
    assert_eq!(update["outage_bins"], json!([utc(minute(5, 9, 0))]));
    assert_eq!(
        lab.job("count --input lake --bin 1h --empty-bins zero", "zero")["missing_bins"],
        json!([])
    );
}

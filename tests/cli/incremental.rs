//! `run --incremental` gives a fresh run's tables, however its input is delivered.

use std::collections::BTreeMap;
use std::fs;

use proptest::prelude::*;
use rand::RngExt;
use rand::seq::{IteratorRandom, SliceRandom};
use serde_json::{Value, json};

use crate::support::nights::*;
use crate::support::*;

/// Each day comes in two or three parts, some of them nights late. Parts are then delivered twice,
/// replaced, renamed and withdrawn, and the oldest days expire once they are whole.
fn deliver_at_random(seed: u64, flags: &str) {
    const DAYS: i64 = 12;
    let (nights, pings, mut random) = (
        Nights::new(&format!("{SMALL} {flags}")),
        city(seed, DAYS),
        random(seed),
    );
    let mut waiting = Vec::new();
    for day in 0..DAYS {
        let mut own = days(&pings, day..day + 1);
        match random.random_range(0..3) {
            0 => own.shuffle(&mut random),
            1 => own.sort_by_key(|ping| ping.time),
            _ => {}
        }
        for part in own.chunks(own.len().div_ceil(random.random_range(2..4))) {
            waiting.push((
                day + [0, 0, 0, 1, 2, 5][random.random_range(0..6)],
                day,
                part.to_vec(),
            ));
        }
    }
    let mut lake: BTreeMap<(i64, u32), Vec<Ping>> = BTreeMap::new();
    let name = |(day, id): (i64, u32)| format!("{day}-{id}");
    for night in 4..DAYS + 1 {
        let mut arrivals: Vec<_> = waiting
            .extract_if(.., |(due, ..)| *due <= night)
            .map(|(_, day, own)| (day, own))
            .collect();
        // What goes from the oldest days cannot be told from an expiry, and what comes for them
        // cannot be counted.
        let oldest = lake.keys().next().map_or(0, |(day, _)| *day);
        let chosen = lake
            .iter()
            .filter(|((day, _), _)| *day > oldest + 2)
            .choose(&mut random);
        if let Some((&key, own)) = chosen {
            let (own, fault) = (own.clone(), random.random_range(0..4));
            let moved: Vec<Ping> = own
                .iter()
                .step_by(2)
                .map(|ping| Ping {
                    lat: ping.lat + 0.02,
                    ..*ping
                })
                .collect();
            match fault {
                0 => arrivals.push((key.0, own)),
                1 => nights.deliver(&name(key), &moved),
                _ => {
                    nights.withdraw(&name(key));
                    lake.remove(&key);
                    arrivals.extend((fault == 2).then_some((key.0, moved)));
                }
            }
        }
        let is_whole = waiting.iter().all(|(_, day, _)| *day > oldest + 1)
            && arrivals.iter().all(|(day, _)| *day > oldest + 1);
        if night >= 8 && is_whole {
            lake.extract_if(.., |(day, _), _| *day == oldest)
                .for_each(|(key, _)| nights.expire(&name(key)));
        }
        for (day, own) in arrivals {
            let key = (day, random.random());
            nights.deliver(&name(key), &own);
            lake.insert(key, own);
        }
        nights.check_with("", "--revise 3d");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(1) })]

    #[test]
    fn every_night_equals_a_fresh_run(seed: u64) {
        deliver_at_random(seed, "");
        deliver_at_random(seed ^ 1, "--timezone America/New_York --neighbours --parent-level 11 --paths 2");
    }

    #[test]
    fn also_with_holds_flows_and_the_papers_model(seed: u64) {
        deliver_at_random(seed, "--hold 3h --model paper");
        deliver_at_random(seed ^ 1, "--measure flows --timezone Asia/Kolkata");
    }
}

#[test]
fn a_night_reads_and_redoes_only_what_has_changed() {
    let pings = city(1, 12);
    let nights = Nights::with_days(SMALL, &pings, 0..10);
    let first = nights.check();
    assert_eq!(
        (&first["incremental"]["added"], &first["files_read"]),
        (&json!([period(0, 10 * DAY)]), &json!(10))
    );
    assert!(first["tables"]["anomalies"].as_u64() > Some(2));

    nights.deliver("10", &days(&pings, 10..11));
    let on_time = nights.check();
    assert_eq!(
        (
            &on_time["incremental"]["resumed_at"],
            &on_time["files_read"]
        ),
        (&json!(utc(MONDAY + 10 * DAY)), &json!(1))
    );

    nights.deliver("11", &days(&pings, 11..12));
    nights.deliver(
        "late",
        &[Ping {
            agent: 7,
            lat: 42.0,
            lon: -74.0,
            time: MONDAY + 9 * DAY + 5 * HOUR,
        }],
    );
    let late = nights.check();
    assert_eq!(
        (&late["files_read"], &late["warnings"]),
        (&json!(3), &json!([]))
    );
    assert_eq!(
        file_names(&late["incremental"]["new_files"]),
        ["11.parquet", "late.parquet"]
    );
    assert_eq!(
        late["incremental"]["added"],
        json!([period(11 * DAY, 12 * DAY)])
    );
    assert_eq!(
        late["incremental"]["revised"],
        json!([period(9 * DAY + 4 * HOUR, 9 * DAY + 6 * HOUR)])
    );
    assert_eq!(late["incremental"]["resumed_at"], utc(MONDAY + 9 * DAY));

    nights.deliver("again", &days(&pings, 2..3));
    let again = nights.check();
    assert_eq!(
        (
            &again["incremental"]["revised"],
            &again["incremental"]["resumed_at"]
        ),
        (&json!([]), &json!(utc(MONDAY + 12 * DAY)))
    );

    nights.withdraw("late");
    let text = nights.lab.ok(&nights.line(""));
    assert!(
        text.contains("1 withdrawn: late.parquet")
            && text.contains("from 2024-03-13 04:00 to 2024-03-13 06:00"),
        "{text}"
    );
    let manifest = fs::read(nights.lab.path("run/manifest.json")).unwrap();
    assert!(nights.lab.ok(&nights.line("")).starts_with("Nothing new"));
    assert_eq!(nights.check()["incremental"]["up_to_date"], true);
    assert_eq!(
        fs::read(nights.lab.path("run/manifest.json")).unwrap(),
        manifest
    );
}

#[test]
fn an_older_change_replays_the_models_and_says_so() {
    let nights = Nights::with_days(SMALL, &city(2, 12), 0..12);
    nights.check();
    ["0", "1"].into_iter().for_each(|day| nights.expire(day));
    nights.withdraw("3");
    let summary = nights.check();
    assert_eq!(
        file_names(&summary["incremental"]["expired_files"]),
        ["0.parquet", "1.parquet"]
    );
    assert_eq!(summary["incremental"]["resumed_at"], Value::Null);
    assert!(
        alerts(&summary, "forecast")[0]
            .contains("older than --revise 7d, so the models were replayed")
    );
}

#[test]
fn the_span_follows_the_end_earlier_days_and_strays() {
    let pings = city(5, 9);
    let nights = Nights::with_days(&format!("{SMALL} --hold 5h"), &pings, 2..8);
    nights.deliver(
        "stray",
        &[
            Ping {
                time: 86_400,
                ..pings[0]
            },
            Ping {
                time: MONDAY + 99 * DAY,
                ..pings[0]
            },
        ],
    );
    for end in ["2024-03-09T13:20", "2024-03-10", "2024-03-12"] {
        nights.check_with(&format!("--end {end}"), "");
    }
    nights.lab.fails(
        &nights.line("--end 2024-03-11"),
        &["--end", "would drop history"],
    );
    nights.check();
    nights.deliver("0", &days(&pings, 0..2));
    nights.check();
    nights.withdraw("7");
    nights.check();
    nights.deliver("8", &days(&pings, 8..9));
    nights.check();
}

#[test]
fn cells_split_anew_when_the_training_window_changes() {
    let pings = city(6, 5);
    let flags = "--level 11-14 --split-above 8 --bin 2h --train 1d --start 2024-03-04T05:00";
    let nights = Nights::with_days(flags, &pings, 0..4);
    let cells = nights.check()["tables"]["cells"].clone();
    nights.deliver("4", &days(&pings, 4..5));
    assert_eq!(nights.check()["files_read"], 1);
    nights.deliver("more", &wander(7, 90, MONDAY..MONDAY + DAY, HOUR));
    assert_ne!(nights.check()["tables"]["cells"], cells);
}

#[test]
fn holidays_and_covariates_may_be_corrected() {
    let nights = Nights::with_days(
        &format!("{SMALL} --holidays days.csv --covariates rain.csv"),
        &city(7, 8),
        0..8,
    );
    let rain = |wet: i64| {
        let row = |bin: i64| {
            format!(
                "{},{}\n",
                utc(MONDAY + bin * 2 * HOUR),
                i64::from(bin % 7 == 0 || bin == wet)
            )
        };
        nights.lab.write(
            "rain.csv",
            format!("bin_start,rain\n{}", (0..120).map(row).collect::<String>()),
        );
    };
    rain(0);
    nights.lab.write("days.csv", "2024-03-06\n");
    nights.check();
    nights.lab.write("days.csv", "2024-03-06\n2024-03-10\n");
    // The last point before the new holiday's eve.
    assert_eq!(
        nights.check()["incremental"]["resumed_at"],
        utc(MONDAY + 4 * DAY)
    );
    rain(86);
    assert_eq!(
        nights.check()["incremental"]["resumed_at"],
        utc(MONDAY + 7 * DAY)
    );
}

#[test]
fn a_holiday_on_the_day_before_the_span_changes_its_first_day() {
    let nights = Nights::with_days(&format!("{SMALL} --holidays days.csv"), &city(7, 8), 0..8);
    nights.lab.write("days.csv", "2024-03-09\n");
    nights.check();
    let before = nights.lab.table("run/forecasts").numbers("mean");

    nights.lab.write("days.csv", "2024-03-03\n2024-03-09\n");
    assert_eq!(nights.check()["incremental"]["resumed_at"], Value::Null);
    assert_ne!(nights.lab.table("run/forecasts").numbers("mean"), before);
}

#[test]
fn only_a_nights_own_files_are_surveyed_for_the_order_of_day_and_month() {
    let nights = Nights::new(SMALL);
    let pings = city(3, 13);
    let deliver = |name: &str, day: i64, pattern: &str| {
        let row = |ping: &Ping| {
            let time = chrono::DateTime::from_timestamp(ping.time, 0)
                .unwrap()
                .format(pattern);
            format!("{},{},{},{time}\n", ping.agent, ping.lat, ping.lon)
        };
        let rows: String = days(&pings, day..day + 1).iter().map(row).collect();
        for top in ["lake", "archive"] {
            nights.lab.write(
                &format!("{top}/{name}.csv"),
                format!("agent_id,lat,lon,time\n{rows}"),
            );
        }
    };
    const DAY_FIRST: &str = "%d/%m/%Y %H:%M:%S";
    // Only the last of these, 13 March, shows the order.
    (5..10).for_each(|day| deliver(&day.to_string(), day, DAY_FIRST));
    nights.check();

    for (name, day) in [("decisive", 10), ("ambiguous", 4)] {
        deliver(name, day, DAY_FIRST);
        let summary = nights.check_with("", "--explain analyze");
        let plans = summary["plans"].as_array().unwrap().iter();
        let surveys: Vec<&Value> = plans
            .filter(|plan| plan["stage"] == "reading dates")
            .collect();
        assert!(
            matches!(surveys[..], [only] if only["plan"].to_string().contains("files=1,")),
            "{surveys:?}"
        );
    }

    deliver("turned", 11, "%m/%d/%Y %H:%M:%S");
    nights
        .lab
        .fails(&nights.line(""), &["write all dates one way"]);
}

#[test]
fn a_new_cell_has_its_whole_backtest() {
    let pings = city(11, 5);
    let nights = Nights::with_days(&format!("{SMALL} --backtest"), &pings, 0..4);
    nights.check();
    nights.deliver(
        "4",
        &[
            days(&pings, 4..5),
            vec![Ping {
                lat: 45.0,
                time: MONDAY + 4 * DAY,
                ..pings[0]
            }],
        ]
        .concat(),
    );
    assert_eq!(nights.check()["warnings"], json!([]));
}

#[test]
fn other_commands_take_it_for_a_fresh_run() {
    let pings = city(8, 7);
    let nights = Nights::with_days(SMALL, &pings, 0..5);
    nights.check();
    nights.deliver("5", &days(&pings, 5..6));
    nights.check();
    nights.deliver("6", &days(&pings, 6..7));
    let lab = &nights.lab;
    for command in ["update --input lake --from", "forecast --train 2d --counts"] {
        ["run", "fresh"]
            .into_iter()
            .for_each(|run| drop(lab.job(&format!("{command} {run}"), &format!("from-{run}"))));
        lab.same_runs("from-run", "from-fresh");
    }
    assert!(lab.ok("report run").starts_with("Wrote"));
    assert!(lab.ok(&nights.line("--explain")).contains("PickBinsExec"));
}

#[test]
fn a_reader_that_overlaps_a_night_reads_one_whole_run() {
    let pings = city(12, 11);
    let nights = Nights::with_days(SMALL, &pings, 0..3);
    nights.lab.ok(&nights.line(""));
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for day in 3..11 {
                nights.deliver(&day.to_string(), &days(&pings, day..day + 1));
                nights.lab.ok(&nights.line(""));
            }
        });
        let readers = [
            "report run --output page.html",
            "sql --run run \"SELECT sum(mean) FROM forecasts\"",
            "forecast --counts run --output again --overwrite",
            "update --from run --input lake/0.parquet --output later --overwrite",
        ];
        for line in readers.iter().cycle().take_while(|_| !writer.is_finished()) {
            // With nights this close together it may give up, but must not call the run damaged.
            let reader = nights.lab.attempt(line);
            let said = String::from_utf8_lossy(&reader.stderr);
            assert!(
                reader.status.success() || said.contains("replaced the run"),
                "{line}: {said}"
            );
        }
    });
}

#[test]
fn no_agents_id_is_kept() {
    let lab = Lab::new();
    let row = |ping: &Ping| {
        format!(
            "someone-{},{},{},{}\n",
            ping.agent,
            ping.lat,
            ping.lon,
            utc(ping.time)
        )
    };
    lab.write(
        "lake/a.csv",
        format!(
            "id,lat,lon,time\n{}",
            city(10, 3).iter().map(row).collect::<String>()
        ),
    );
    let sizes = ["few", "many"].map(|run| {
        lab.ok(&format!(
            "run --incremental --input lake --output {run} {SMALL}"
        ));
        let more = fs::read_to_string(lab.path("lake/a.csv")).unwrap();
        (0..20).for_each(|copy| {
            lab.write(
                &format!("lake/{copy}.csv"),
                more.replace("someone", &format!("other{copy}")),
            )
        });
        let state = fs::read(lab.path(&format!("{run}/state.bin"))).unwrap();
        assert!(!String::from_utf8_lossy(&state).contains("someone"));
        state.len()
    });
    assert!(
        sizes[1] < sizes[0] + 20 * 200,
        "with a thousand more agents, it grew from {sizes:?}"
    );
}

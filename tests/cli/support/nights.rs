//! A lake that changes from night to night, and a fresh run to hold each night against.

use std::fs;
use std::ops::Range;

use rand::RngExt;
use serde_json::{Value, json};

use super::*;

pub const HOUR: i64 = 3600;
pub const SMALL: &str = "--level 13 --bin 2h --train 1d --horizons 1,1d";

/// Wandering agents. Now and then for some hours, a crowd gathers in a cell that is otherwise
/// empty.
pub fn city(seed: u64, days: i64) -> Vec<Ping> {
    let mut pings = wander(seed, 24, MONDAY..MONDAY + days * DAY, HOUR);
    let mut random = random(seed);
    for day in 0..days {
        let (start, lat) = (
            MONDAY + day * DAY + random.random_range(0..DAY),
            41.0 + (day % 3) as f64 / 10.0,
        );
        let times = (start..start + random.random_range(1..9) * HOUR).step_by(HOUR as usize);
        let crowd = times.flat_map(|time| {
            (1..30).map(move |agent| Ping {
                agent,
                lat,
                lon: -74.0,
                time,
            })
        });
        pings.extend(crowd.filter(|ping| ping.time < MONDAY + days * DAY));
    }
    pings
}

pub fn days(pings: &[Ping], days: Range<i64>) -> Vec<Ping> {
    pings
        .iter()
        .copied()
        .filter(|ping| days.contains(&(ping.time - MONDAY).div_euclid(DAY)))
        .collect()
}

/// A lake, and beside it an archive of what a fresh run must be given.
pub struct Nights {
    pub lab: Lab,
    flags: String,
}

impl Nights {
    pub fn new(flags: &str) -> Self {
        Self {
            lab: Lab::new(),
            flags: flags.into(),
        }
    }

    /// With a file for each of these days.
    pub fn with_days(flags: &str, pings: &[Ping], range: Range<i64>) -> Self {
        let nights = Self::new(flags);
        range.for_each(|day| nights.deliver(&format!("{day}"), &days(pings, day..day + 1)));
        nights
    }

    pub fn deliver(&self, name: &str, pings: &[Ping]) {
        ["lake", "archive"].iter().for_each(|top| {
            self.lab
                .parquet(&format!("{top}/{name}.parquet"), columns(pings))
        });
    }

    pub fn expire(&self, name: &str) {
        fs::remove_file(self.lab.path(&format!("lake/{name}.parquet"))).unwrap();
    }

    pub fn withdraw(&self, name: &str) {
        self.expire(name);
        fs::remove_file(self.lab.path(&format!("archive/{name}.parquet"))).unwrap();
    }

    pub fn line(&self, more: &str) -> String {
        format!(
            "run --incremental --input lake --output run {} {more}",
            self.flags
        )
    }

    /// Runs a night, and returns its summary.
    pub fn run(&self, more: &str) -> Value {
        serde_json::from_str(&self.lab.ok(&self.line(&format!("{more} --json")))).unwrap()
    }

    /// Runs a night, compares it with a fresh run, and returns its summary.
    pub fn check_with(&self, both: &str, own: &str) -> Value {
        let summary = self.run(&format!("{both} {own}"));
        let fresh = self.lab.job(
            &format!("run --input archive {} {both}", self.flags),
            "fresh",
        );
        self.lab.same_runs("run", "fresh");
        for fact in ["span", "missing_bins", "thin_feed", "tables"] {
            assert_eq!(summary[fact], fresh[fact], "{fact}");
        }
        summary
    }

    pub fn check(&self) -> Value {
        self.check_with("", "")
    }
}

pub fn period(from: i64, to: i64) -> Value {
    json!({ "start": utc(MONDAY + from), "end": utc(MONDAY + to) })
}

pub fn file_names(list: &Value) -> Vec<&str> {
    list.as_array()
        .unwrap()
        .iter()
        .map(|path| path.as_str().unwrap().rsplit('/').next().unwrap())
        .collect()
}

/// The messages of a summary's alerts of one kind.
pub fn alerts<'a>(summary: &'a Value, kind: &str) -> Vec<&'a str> {
    let all = summary["alerts"].as_array().unwrap().iter();
    all.filter(|alert| alert["kind"] == kind)
        .map(|alert| alert["message"].as_str().unwrap())
        .collect()
}

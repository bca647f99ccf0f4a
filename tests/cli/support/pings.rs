//! Generated pings, and their counts worked out the plain way with the `s2` crate.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int64Array, TimestampMicrosecondArray};
use rand::RngExt;
use s2::cellid::CellID;
use s2::latlng::LatLng;

#[derive(Debug, Clone, Copy)]
pub struct Ping {
    pub agent: i64,
    pub lat: f64,
    pub lon: f64,
    /// Seconds.
    pub time: i64,
}

/// Agents 1001 and up on random walks, with six decimals, each pinging about `every` seconds.
pub fn wander(seed: u64, agents: i64, span: std::ops::Range<i64>, every: i64) -> Vec<Ping> {
    let (mut random, mut pings) = (super::random(seed), Vec::new());
    for agent in 1001..=1000 + agents {
        let mut place = [0i32; 2];
        for time in span.clone().step_by(every as usize) {
            place = place.map(|micro| micro * 9 / 10 + random.random_range(-3000..3000));
            let (lat, lon) = (
                f64::from(40_750_000 + place[0]) / 1e6,
                f64::from(-73_980_000 + place[1]) / 1e6,
            );
            pings.push(Ping {
                agent,
                lat,
                lon,
                time: time + random.random_range(0..every),
            });
        }
    }
    pings
}

pub fn columns(pings: &[Ping]) -> Vec<(&'static str, ArrayRef)> {
    let times =
        TimestampMicrosecondArray::from_iter_values(pings.iter().map(|ping| ping.time * 1_000_000));
    vec![
        (
            "agent_id",
            Arc::new(Int64Array::from_iter_values(
                pings.iter().map(|ping| ping.agent),
            )),
        ),
        (
            "lat",
            Arc::new(Float64Array::from_iter_values(
                pings.iter().map(|ping| ping.lat),
            )),
        ),
        (
            "lon",
            Arc::new(Float64Array::from_iter_values(
                pings.iter().map(|ping| ping.lon),
            )),
        ),
        ("timestamp", Arc::new(times.with_timezone("UTC"))),
    ]
}

/// Cell, bin start and count, in order.
pub fn expected_counts(pings: &[Ping], level: u64, width: i64) -> Vec<[i64; 3]> {
    let mut agents: BTreeMap<(i64, i64), BTreeSet<i64>> = BTreeMap::new();
    for ping in pings {
        let cell = CellID::from(LatLng::from_degrees(ping.lat, ping.lon)).parent(level);
        agents
            .entry((cell.0 as i64, ping.time - ping.time.rem_euclid(width)))
            .or_default()
            .insert(ping.agent);
    }
    agents
        .into_iter()
        .map(|((cell, start), agents)| [cell, start, agents.len() as i64])
        .collect()
}

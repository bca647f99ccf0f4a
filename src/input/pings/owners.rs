//! Tells whether the ids that were taken for agents are those of their trips, or of rows.
//!
//! Another column contains the agents if each such id has one value there, and those with the same
//! value follow one another in time. The trips of one route, or of one fleet, overlap.

use std::collections::HashMap;

use datafusion::arrow::array::ArrayRef;
use throng_core::text::words;
use throng_core::time::{READABLE, Timestamp};

use super::agent_id::{AgentId, NO_AGENT};
use super::agents::AgentReader;
use crate::error::{Result, quoted, refuse};
use crate::input::columns::{AGENT, DOUBTFUL_AGENT, NOT_OWNERS, OWNER, TRIP};
use crate::input::{InputFile, Summarised, Tally};

/// The most columns that are looked at.
const MOST_CANDIDATES: usize = 8;
/// One trip in so many may be out of line, through a fault in the data.
const ONE_IN: usize = 20;

/// The columns that might contain the agents instead, with their places in a batch.
pub struct OwnerCandidates {
    chosen: String,
    others: Vec<(String, usize)>,
}

/// Whether another column's values own the chosen ids, as a vehicle owns its trips.
#[derive(Debug, PartialEq)]
enum Ownership {
    Owns,
    DoesNotOwn,
    /// The two columns would give the same counts, as far as these rows go.
    Alike,
}

/// The pings of one chosen id. Trips sort by their owner, and then by time.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Trip {
    owner: AgentId,
    first: Timestamp,
    last: Timestamp,
    /// Whether the id has other owners too.
    is_shared: bool,
}

impl OwnerCandidates {
    /// Selects the columns that might be the agent instead. Returns `None` if the agent's column
    /// leaves no doubt.
    pub fn select(file: &mut InputFile) -> Option<Self> {
        let names = file.own_names().to_vec();
        let chosen = AGENT
            .only_one(&names)
            .filter(|&at| DOUBTFUL_AGENT.fits(&names[at]))?;
        let is_candidate = |&column: &usize| {
            let is_ruled_out = |word: &String| NOT_OWNERS.split_whitespace().any(|own| own == word);
            column != chosen
                && OWNER.fits(&names[column])
                && !words(&names[column]).iter().any(is_ruled_out)
        };
        if !file.is_first_piece || file.partition(AGENT).is_some() {
            return None;
        }
        let others = (0..names.len()).filter(is_candidate).take(MOST_CANDIDATES);
        Some(Self {
            others: others
                .map(|at| (names[at].clone(), file.select_column(at)))
                .collect(),
            chosen: names[chosen].clone(),
        })
    }

    /// Judges by one batch. Fails if another column seems to contain the agents, and would give
    /// other counts.
    pub fn check(
        self,
        arrays: &[ArrayRef],
        ids: &[AgentId],
        times: &[i64],
        file: &InputFile,
        tally: &mut Tally,
    ) -> Result<()> {
        for (name, place) in &self.others {
            let Ok(owners) = AgentReader::default().read(&arrays[*place], file.has_nulls()) else {
                continue;
            };
            let chosen = quoted(&self.chosen);
            let other = quoted(name);
            let file = &file.location;
            match judge(ids, &owners, times) {
                Ownership::Owns => refuse!(
                    "{file} has two columns that may be the agent, and they give different counts: each {other} has several {chosen}, one after another; choose one with --agent-column"
                ),
                Ownership::Alike if TRIP.fits(&self.chosen) => tally.note("trips", || {
                    format!(
                        "each {chosen} of {file} was taken for an agent; if {other} is the agent, pass --agent-column"
                    )
                }),
                _ => {}
            }
        }
        Ok(())
    }
}

/// Tells from some rows whether each owner has its ids one after another.
fn judge(ids: &[AgentId], owners: &[AgentId], times: &[i64]) -> Ownership {
    let mut trips: HashMap<AgentId, Trip> = HashMap::new();
    for ((&id, &owner), &time) in ids.iter().zip(owners).zip(times) {
        if id != NO_AGENT && owner != NO_AGENT && READABLE.contains(&time) {
            let time = Timestamp::from_micros(time);
            let trip = trips.entry(id).or_insert(Trip {
                owner,
                first: time,
                last: time,
                is_shared: false,
            });
            trip.first = trip.first.min(time);
            trip.last = trip.last.max(time);
            trip.is_shared |= trip.owner != owner;
        }
    }

    let mut trips: Vec<Trip> = trips.into_values().collect();
    let shared = trips.iter().filter(|trip| trip.is_shared).count();
    if trips.is_empty() || shared * ONE_IN > trips.len() {
        return Ownership::DoesNotOwn;
    }

    trips.sort_unstable();
    let mut pairs = 0;
    let mut overlapping = 0;
    for (trip, next) in trips
        .iter()
        .zip(&trips[1..])
        .filter(|(trip, next)| trip.owner == next.owner)
    {
        pairs += 1;
        // One trip may end with the ping that starts the next.
        overlapping += usize::from(next.first < trip.last || next.first == trip.first);
    }

    if pairs == 0 {
        Ownership::Alike
    } else if overlapping * ONE_IN > pairs {
        Ownership::DoesNotOwn
    } else {
        Ownership::Owns
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_owner_makes_one_trip_at_a_time() {
        let trips = [1, 1, 2, 2, 3, 3];
        assert_eq!(
            judge(&trips, &[7, 7, 7, 7, 8, 8], &[0, 10, 10, 20, 5, 15]),
            Ownership::Owns
        );
        assert_eq!(
            judge(&trips, &[7, 7, 7, 7, 8, 8], &[0, 10, 5, 20, 5, 15]),
            Ownership::DoesNotOwn,
            "a route"
        );
        assert_eq!(
            judge(&trips, &[7, 8, 9, 7, 8, 9], &[0, 10, 20, 30, 40, 50]),
            Ownership::DoesNotOwn,
            "a stop"
        );
        assert_eq!(
            judge(&trips, &[7, 7, 8, 8, 9, 9], &[0, 10, 5, 20, 5, 15]),
            Ownership::Alike
        );
    }
}

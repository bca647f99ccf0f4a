//! Where the models resume, and the points at which they are saved for the nights to come.

use super::{Base, Incremental, Night};
use crate::error::Result;
use crate::job::Job;
use crate::store::{Checkpoint, Entry, Location, Table, Written};
use chrono::{DateTime, Utc};
use throng_core::model::{Backtest, History, Options};
use throng_core::time::Timestamp;

/// What tonight's models start from, and what they leave.
pub struct Resumption {
    /// The whole history, as models that were saved at a point see it.
    pub history: History,
    /// The last run's directory, with the state of an empty series at that point.
    pub previous: Option<(String, Vec<u8>)>,
    pub states: Vec<Entry>,
    /// The last run's files of counts that the models need.
    pub counts: Vec<Entry>,
    /// The numbers of the bins before which the models are saved, besides their usual place.
    pub saves: Vec<usize>,
    /// Copies of the last run's models, if its end stays a point.
    pub copies: Vec<Written>,
    pub warning: Option<String>,
}

/// Of some bin numbers in order, those that are worth a saved state each. The last always is.
///
/// They thin out with age: a day whose number divides by 2^k keeps its point for 2^(k+1) days. So a change never costs
/// three times its age, and the number of points grows with the logarithm of `revise`, which is in bins.
fn worth_keeping(points: &[usize], revise: usize, per_day: usize) -> Vec<usize> {
    let Some(&last) = points.last() else { return Vec::new() };
    let oldest = points.iter().rposition(|&point| point + revise <= last);
    let is_alive = |point: usize| {
        let lifetime = 2 << (point / per_day).trailing_zeros().min(30);
        (last - point).div_ceil(per_day) <= lifetime
    };
    let younger = points[oldest.map_or(0, |at| at + 1)..].iter().copied().filter(|&point| is_alive(point));
    let mut kept: Vec<usize> = oldest.map(|at| points[at]).into_iter().chain(younger).collect();
    kept.dedup_by(|later, earlier| *later != last && *later / per_day == *earlier / per_day);
    kept
}

/// Whether models that are saved before this bin can go on as a fresh run's would. Within the training window nothing
/// is saved. A series that comes later would lack its backtest up to the point, or the covariates that are its own.
fn can_resume(bin: usize, history: &History, options: &Options) -> bool {
    history.saved_bins_at(bin, options).models > 0
        && options.backtest == Backtest::None
        && history.shared_covariates.is_some()
}

impl Job {
    /// The number of the first bin that the models would see otherwise than last night.
    fn first_difference(&self, base: &Base, night: &Night, history: &History) -> usize {
        let shared = history.bins().take(history.bins_shared_with(&base.carried.history));
        shared.take_while(|bin| !night.has_changed_before(bin.start.just_after())).count()
    }

    /// Notes in `night` which of the last run's points and files stay.
    pub(in crate::job) fn resumption(
        &self,
        incremental: &Incremental,
        night: &mut Night,
        history: &History,
        options: &Options,
        scratch: &Location,
    ) -> Result<Resumption> {
        let width = history.clock.width;
        let base = incremental.base.as_ref();
        let per_day = width.per_day();
        let revise = (incremental.revise.0 / width.seconds()) as usize;
        let difference = base.map_or(0, |base| self.first_difference(base, night, history));
        let end = history.saved_bins(options).scores;
        let points = &mut night.ledger.checkpoints;
        points.retain(|point| point.bin <= difference.min(end) && can_resume(point.bin, history, options));
        let from = points.last().cloned();
        let first = from.as_ref().map_or(0, |point| point.bin);

        let days_back = (0..=revise.div_ceil(per_day)).rev().filter_map(|days| end.checked_sub(days * per_day));
        let new = days_back.filter(|&bin| bin > first && can_resume(bin, history, options));
        let wanted =
            worth_keeping(&points.iter().map(|point| point.bin).chain(new).collect::<Vec<_>>(), revise, per_day);
        // The table of models is the point at the run's end.
        points.retain(|point| wanted.contains(&point.bin) && point.bin != history.end());
        let saves = wanted.into_iter().filter(|&bin| bin > first && bin != history.end()).collect();

        let mut resumption = Resumption {
            history: history.resumed_at(first, options),
            previous: None,
            states: Vec::new(),
            counts: Vec::new(),
            saves,
            copies: Vec::new(),
            warning: None,
        };
        let Some(base) = base else { return Ok(resumption) };
        let start = history.start_of(first);
        let is_needed = |until: Option<Timestamp>| from.is_none() || until > Some(start);
        let counts = base.run.listed_files(Table::Counts)?.into_iter();
        let counts = counts.filter(|(listed, _)| is_needed(listed.until) && night.kept.contains(&listed.path));
        resumption.counts = counts.map(|(_, entry)| entry).collect();
        match from {
            Some(point) => {
                self.keep_the_past(base, night, history, first, &mut resumption, scratch)?;
                resumption.previous = Some((base.run.location.to_string(), point.empty_series));
                night.revision.resumed_at = Some(DateTime::<Utc>::from(start));
            }
            None if !base.ledger.checkpoints.is_empty() && difference + revise < base.carried.history.end() => {
                let when = history.clock.zone.text(history.start_of(difference));
                let revise = incremental.revise;
                resumption.warning = Some(format!(
                    "the change at {when} is older than --revise {revise}, so the models were replayed from the kept counts"
                ));
            }
            None => {}
        }
        Ok(resumption)
    }

    /// Keeps the last run's files that hold nothing after the point before the bin `first`, and finds its states there.
    fn keep_the_past(
        &self,
        base: &Base,
        night: &mut Night,
        history: &History,
        first: usize,
        resumption: &mut Resumption,
        scratch: &Location,
    ) -> Result<()> {
        let start = history.start_of(first);
        let events = base.run.listed_files(Table::Anomalies)?.into_iter().map(|(listed, _)| listed);
        let are_over = events.filter(|file| file.until.is_some_and(|until| until <= start));
        night.kept.extend(are_over.map(|file| file.path.clone()));
        let staying: Vec<Timestamp> =
            night.ledger.checkpoints.iter().map(|point| history.start_of(point.bin)).collect();
        let last_end = base.carried.history.start_of(base.carried.history.end());
        for table in [Table::Checkpoints, Table::Models] {
            for (listed, entry) in base.run.listed_files(table)? {
                let until = listed.until.unwrap_or(last_end);
                if until == start {
                    resumption.states.push(entry.clone());
                }
                match (staying.contains(&until), table) {
                    (false, _) => {}
                    (true, Table::Checkpoints) => night.kept.extend([listed.path.clone()]),
                    (true, _) => {
                        let location = scratch.join(&entry.location.name());
                        entry.location.copy_to(&location)?;
                        let table = Table::Checkpoints;
                        let rows = listed.rows;
                        let bytes = listed.bytes;
                        resumption.copies.push(Written {
                            table,
                            location,
                            rows,
                            bytes,
                            from: None,
                            until: Some(until),
                        });
                    }
                }
            }
        }
        Ok(())
    }
}

impl Resumption {
    /// Adds tonight's points. `empty_series` has that series' state at each of `saves`, and then at the run's end.
    pub fn add_points(&self, night: &mut Night, options: &Options, empty_series: &[Vec<u8>]) {
        let history = &self.history;
        let is_a_point = !history.last_is_open && can_resume(history.end(), history, options);
        let bins = self.saves.iter().copied().chain(is_a_point.then(|| history.end()));
        night
            .ledger
            .checkpoints
            .extend(bins.zip(empty_series).map(|(bin, state)| Checkpoint { bin, empty_series: state.clone() }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn night_after_night_few_points_cover_every_change_within_reach() {
        for revise in [1, 2, 7, 30, 90] {
            let mut points = worth_keeping(&Vec::from_iter(200 - revise..=200), revise, 1);
            for day in 201..500 {
                points.push(day);
                points = worth_keeping(&points, revise, 1);
                assert!(points.len() <= revise.ilog2() as usize + 5, "{points:?}");
                for age in 0..=revise {
                    let point = points.iter().rfind(|&&point| point + age <= day).unwrap();
                    assert!(day - point <= 3 * age, "{age} days back from {day} in {points:?}");
                }
            }
        }
    }

    #[test]
    fn hourly_runs_keep_one_point_a_day_and_the_last() {
        assert_eq!(worth_keeping(&Vec::from_iter(96..=150), 7 * 24, 24), [96, 120, 144, 150]);
    }
}

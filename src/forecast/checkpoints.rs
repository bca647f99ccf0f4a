//! Where a night resumes the models, and the checkpoints at which it saves them for the nights to
//! come.
//!
//! A checkpoint is named by the number of the first bin after it.

use std::collections::BTreeSet;

use throng_core::model::{Backtest, History, Options};
use throng_core::time::Timestamp;

use super::setup::SavedRun;
use super::step::RunModels;
use crate::baseline::{Incremental, LastNight};
use crate::engine::Steps;
use crate::error::Result;
use crate::store::{Checkpoint, Entry, FileEntry, Location, Outturn, Table, Written};

/// What a night's models keep of the last night's, and leave for the next.
#[derive(Default)]
pub struct Resumed {
    /// Where the models went on from, unless they began at the span's start.
    pub at: Option<Timestamp>,
    /// The checkpoints that the run now has, in order.
    pub checkpoints: Vec<Checkpoint>,
    /// The paths of the last night's files that stay.
    pub kept_files: BTreeSet<String>,
    /// Copies of the last night's `models`, if its end stays a checkpoint.
    pub copies: Vec<Written>,
    /// How the last night's forecasts have turned out.
    pub outturn: Option<Outturn>,
}

/// Where tonight's models start, and where they are saved.
pub struct Schedule {
    /// The number of the first bin that the models would see otherwise than last night.
    first_difference: usize,
    /// The last checkpoint before that bin, unless the models must start afresh.
    start: Option<Checkpoint>,
    /// The last night's checkpoints that stay.
    staying: Vec<Checkpoint>,
    /// The checkpoints to save, besides the run's end.
    new: Vec<usize>,
}

/// Chooses the checkpoints of a night whose counts differ from the last night's from
/// `changed_since` on.
pub fn schedule(
    incremental: &Incremental,
    history: &History,
    changed_since: Timestamp,
    options: &Options,
) -> Schedule {
    let (first_difference, earlier) = match &incremental.last_night {
        Some(last) => (
            first_difference(history, &last.state.history, changed_since),
            if last.redo.models {
                &[][..]
            } else {
                &last.ledger.checkpoints[..]
            },
        ),
        None => (0, &[][..]),
    };
    let end = history.saved_bins(options).scores;
    let is_valid = |checkpoint: &&Checkpoint| {
        checkpoint.bin <= first_difference.min(end) && can_resume(checkpoint.bin, history, options)
    };
    let mut staying: Vec<Checkpoint> = earlier.iter().filter(is_valid).cloned().collect();
    let start = staying.last().cloned();
    let first_bin = start.as_ref().map_or(0, |checkpoint| checkpoint.bin);

    // Each whole day back from the end is a candidate, as far as `--revise` reaches.
    let per_day = history.clock.width.per_day();
    let revise = revise_in_bins(incremental, history);
    let days_back = (0..=revise.div_ceil(per_day))
        .rev()
        .filter_map(|days| end.checked_sub(days * per_day));
    let passed_tonight =
        days_back.filter(|&bin| bin > first_bin && can_resume(bin, history, options));
    let candidates: Vec<usize> = staying
        .iter()
        .map(|checkpoint| checkpoint.bin)
        .chain(passed_tonight)
        .collect();

    // The `models` table is the checkpoint at the run's end.
    let mut wanted = worth_keeping(&candidates, revise, per_day);
    wanted.retain(|&bin| bin != history.end());
    staying.retain(|checkpoint| wanted.contains(&checkpoint.bin));
    wanted.retain(|&bin| bin > first_bin);
    Schedule {
        first_difference,
        start,
        staying,
        new: wanted,
    }
}

fn revise_in_bins(incremental: &Incremental, history: &History) -> usize {
    (incremental.revise.0 / history.clock.width.seconds()) as usize
}

fn first_difference(history: &History, last_night: &History, changed_since: Timestamp) -> usize {
    let shared = history.bins().take(history.bins_shared_with(last_night));
    shared.take_while(|bin| bin.start < changed_since).count()
}

/// Whether models that are saved before this bin can go on as a fresh run's would.
///
/// Within the training window nothing is saved. A series that comes later would lack its backtest
/// up to the checkpoint, or the covariates that are its own.
fn can_resume(bin: usize, history: &History, options: &Options) -> bool {
    history.saved_bins_at(bin, options).models > 0
        && options.backtest == Backtest::None
        && history.shared_covariates.is_some()
}

/// The candidates, which must be in order, that are worth a saved state each. The last always is.
///
/// They grow sparser with age: a day whose number divides by 2^k keeps its checkpoint for 2^(k+1)
/// days. So a change never costs three times its age, and their number grows with the logarithm of
/// `revise`, which is in bins.
fn worth_keeping(candidates: &[usize], revise: usize, per_day: usize) -> Vec<usize> {
    let Some(&last) = candidates.last() else {
        return Vec::new();
    };
    let is_alive = |bin: &usize| {
        let lifetime_in_days = 2 << (bin / per_day).trailing_zeros().min(30);
        (last - bin).div_ceil(per_day) <= lifetime_in_days
    };

    // The latest one that is `revise` old covers the oldest change within reach.
    let oldest = candidates.iter().rposition(|&bin| bin + revise <= last);
    let younger = &candidates[oldest.map_or(0, |at| at + 1)..];
    let mut kept = Vec::from_iter(oldest.map(|at| candidates[at]));
    kept.extend(younger.iter().copied().filter(is_alive));

    kept.dedup_by(|later, earlier| *later != last && *later / per_day == *earlier / per_day);
    kept
}

impl Schedule {
    /// The start of the first bin that is not as it was last night.
    pub fn changed_since(&self, history: &History) -> Timestamp {
        history.start_of(self.first_difference)
    }

    fn first_bin(&self) -> usize {
        self.start.as_ref().map_or(0, |checkpoint| checkpoint.bin)
    }

    /// A warning if the models must start afresh because the change is older than every checkpoint.
    pub fn replay_warning(&self, incremental: &Incremental, history: &History) -> Option<String> {
        let last = incremental
            .last_night
            .as_ref()
            .filter(|last| !last.redo.models)?;
        let is_too_old =
            self.first_difference + revise_in_bins(incremental, history) < last.state.history.end();
        (self.start.is_none() && !last.ledger.checkpoints.is_empty() && is_too_old).then(|| {
            let when = history.clock.zone.text(history.start_of(self.first_difference));
            let revise = incremental.revise;
            format!(
                "the change at {when} is older than --revise {revise}, so the models were replayed from the kept counts"
            )
        })
    }

    /// Has a step begin at the schedule's first bin, and save the new checkpoints.
    pub fn apply_to(&self, models: &mut RunModels) {
        let setup = &mut models.setup;
        setup.history = setup.history.resumed_at(self.first_bin(), &setup.options);
        setup.options.checkpoints = Some(self.new.clone());
    }

    /// The last night's files of counts that are `kept`, and have bins which the models will go
    /// through.
    pub fn counts_needed(
        &self,
        last: &LastNight,
        history: &History,
        kept: &BTreeSet<String>,
    ) -> Result<Vec<Entry>> {
        let start = history.start_of(self.first_bin());
        let is_needed = |file: &FileEntry| {
            kept.contains(&file.path) && (self.start.is_none() || file.until > Some(start))
        };
        let files = last.run.listed_files(Table::Counts)?.into_iter();
        Ok(files
            .filter(|(listed, _)| is_needed(listed))
            .map(|(_, entry)| entry)
            .collect())
    }

    /// Gives a step the states that it starts from, and keeps the last night's files that rest on
    /// nothing after them.
    pub fn take_over(
        &self,
        last: &LastNight,
        history: &History,
        models: &mut RunModels,
        steps: &Steps,
    ) -> Result<Resumed> {
        let Some(checkpoint) = &self.start else {
            return Ok(Resumed::default());
        };
        let start = history.start_of(checkpoint.bin);
        let mut resumed = Resumed {
            at: Some(start),
            ..Resumed::default()
        };
        models.setup.saved = Some(SavedRun::new(
            &last.run.location,
            checkpoint.empty_series.clone(),
        ));

        for (listed, _) in last.run.listed_files(Table::Anomalies)? {
            if listed.until.is_some_and(|until| until <= start) {
                resumed.kept_files.insert(listed.path.clone());
            }
        }

        let staying: Vec<Timestamp> = self
            .staying
            .iter()
            .map(|checkpoint| history.start_of(checkpoint.bin))
            .collect();
        let last_end = last.state.history.end_time();
        for table in [Table::Checkpoints, Table::Models] {
            for (listed, entry) in last.run.listed_files(table)? {
                let saved_at = listed.until.unwrap_or(last_end);
                if saved_at == start {
                    models.states.push(entry.clone());
                }
                if !staying.contains(&saved_at) {
                    continue;
                }
                if table == Table::Checkpoints {
                    resumed.kept_files.insert(listed.path.clone());
                } else {
                    resumed.copies.push(copy_as_checkpoint(
                        listed,
                        &entry,
                        saved_at,
                        steps.scratch()?,
                    )?);
                }
            }
        }
        Ok(resumed)
    }

    /// The checkpoints that the run has after tonight. `empty_series` has that series' state at
    /// each new one, and then at the run's end.
    pub fn into_checkpoints(
        self,
        history: &History,
        options: &Options,
        empty_series: &[Vec<u8>],
    ) -> Vec<Checkpoint> {
        let mut bins = self.new;
        if !history.last_is_open && can_resume(history.end(), history, options) {
            bins.push(history.end());
        }
        let new = bins
            .into_iter()
            .zip(empty_series)
            .map(|(bin, state)| Checkpoint {
                bin,
                empty_series: state.clone(),
            });
        self.staying.into_iter().chain(new).collect()
    }
}

/// Copies a file of the last night's `models`, which tonight's will replace.
fn copy_as_checkpoint(
    listed: &FileEntry,
    file: &Entry,
    saved_at: Timestamp,
    scratch: &Location,
) -> Result<Written> {
    let location = scratch.join(&file.location.name());
    file.location.copy_to(&location)?;
    let &FileEntry { rows, bytes, .. } = listed;
    Ok(Written {
        table: Table::Checkpoints,
        location,
        rows,
        bytes,
        from: None,
        until: Some(saved_at),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn night_after_night_few_checkpoints_cover_every_change_within_reach() {
        for revise in [1, 2, 7, 30, 90] {
            let mut checkpoints = worth_keeping(&Vec::from_iter(200 - revise..=200), revise, 1);
            for day in 201..500 {
                checkpoints.push(day);
                checkpoints = worth_keeping(&checkpoints, revise, 1);
                assert!(
                    checkpoints.len() <= revise.ilog2() as usize + 5,
                    "{checkpoints:?}"
                );
                for age in 0..=revise {
                    let checkpoint = checkpoints
                        .iter()
                        .rfind(|&&checkpoint| checkpoint + age <= day)
                        .unwrap();
                    assert!(
                        day - checkpoint <= 3 * age,
                        "{age} days back from {day} in {checkpoints:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn hourly_runs_keep_one_checkpoint_a_day_and_the_last() {
        assert_eq!(
            worth_keeping(&Vec::from_iter(96..=150), 7 * 24, 24),
            [96, 120, 144, 150]
        );
    }
}

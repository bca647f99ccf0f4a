//! The counts, covariates and signals of the series in one block, a bin at a time.

use serde::{Deserialize, Serialize};

use crate::lanes::{Simd, V};
use crate::model::{Absent, Timeline};

/// Which of a series' inputs a value belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Channel {
    Count,
    /// The counts of other series. Values for one bin add up.
    Signal(u8),
    /// A covariate of the series' own, by its place in the history's names.
    Covariate(u8),
}

/// One number that a series has for one bin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Value {
    pub channel: Channel,
    /// The bin, as an index into the timeline.
    pub t: u32,
    /// The number, which is NaN for a null count.
    pub value: f64,
}

/// What the models read for one block, with a series in each lane.
#[derive(Clone)]
pub struct Inputs<'a, S: Simd> {
    pub timeline: &'a Timeline,
    /// Zero in every lane, from which other constants are made.
    pub zero: V<S>,
    /// The counts. Like the other columns, they are indexed from the first bin that the models step
    /// through.
    counts: Vec<V<S>>,
    covariates: Vec<Vec<V<S>>>,
    /// Each signal's counts, which [`super::signal`] then replaces with its surprises.
    pub signals: Vec<Vec<V<S>>>,
}

impl<'a, S: Simd> Inputs<'a, S> {
    /// Makes the inputs of series that are empty throughout.
    pub fn new(simd: S, timeline: &'a Timeline) -> Self {
        let history = &timeline.history;
        let own_covariates = if history.shared_covariates.is_some() {
            0
        } else {
            history.covariate_names.len()
        };
        let mut inputs = Self {
            timeline,
            zero: V::splat(simd, 0.0),
            counts: Vec::new(),
            covariates: vec![Vec::new(); own_covariates],
            signals: vec![Vec::new(); timeline.options.signals()],
        };
        inputs.clear();
        inputs
    }

    /// Makes every lane an empty series again, for the next block.
    pub fn clear(&mut self) {
        let timeline = self.timeline;
        let zero = self.zero;
        let first = timeline.resumes.models;
        let unknown = zero.all(f64::NAN);

        self.counts.clear();
        let absent = if timeline.options.absent == Absent::Zero {
            zero
        } else {
            unknown
        };
        self.counts.extend((first..timeline.end).map(|t| {
            if timeline.is_missing(t) {
                unknown
            } else {
                absent
            }
        }));

        for (columns, start) in [(&mut self.covariates, unknown), (&mut self.signals, zero)] {
            for column in columns {
                column.clear();
                column.resize(timeline.bins.len() + 1 - first, start);
            }
        }
    }

    /// Puts a value in a lane. One from before the saved models is passed over, and so is a count
    /// in a missing bin.
    pub fn set(&mut self, lane: usize, Value { channel, t, value }: Value) {
        let Some(at) = (t as usize).checked_sub(self.timeline.resumes.models) else {
            return;
        };
        match channel {
            Channel::Count if self.timeline.is_missing(t as usize) => {}
            Channel::Count => self.counts[at].lanes_mut()[lane] = value,
            Channel::Signal(which) => {
                self.signals[usize::from(which)][at].lanes_mut()[lane] += value
            }
            Channel::Covariate(which) => {
                self.covariates[usize::from(which)][at].lanes_mut()[lane] = value
            }
        }
    }

    /// Gives each gap in a covariate the value before it, or failing that the one after.
    pub fn fill_covariates(&mut self) {
        for column in &mut self.covariates {
            let mut first_known = self.zero;
            for &value in column.iter().rev() {
                first_known = value.known().pick(value, first_known);
            }

            let mut last = first_known;
            for value in column {
                last = value.known().pick(*value, last);
                *value = last;
            }
        }
    }

    /// The count in bin `t`, or NaN where it is missing. `t` must not be before the saved models,
    /// or in the future.
    #[inline(always)]
    pub fn count(&self, t: usize) -> V<S> {
        self.counts[t - self.timeline.resumes.models]
    }

    /// The count so many bins before bin `t`, or NaN if that lies before the saved models.
    #[inline(always)]
    pub fn count_before(&self, t: usize, bins: usize) -> V<S> {
        if t >= self.timeline.resumes.models + bins {
            self.count(t - bins)
        } else {
            self.zero.all(f64::NAN)
        }
    }

    /// A covariate in bin `t`, which may be a bin ahead. A series' own gaps are NaN until
    /// [`Self::fill_covariates`] has run.
    #[inline(always)]
    pub fn covariate(&self, t: usize, which: usize) -> V<S> {
        let history = &self.timeline.history;
        match &history.shared_covariates {
            Some(values) => self
                .zero
                .all(values[t * history.covariate_names.len() + which]),
            None => self.covariates[which][t - self.timeline.resumes.models],
        }
    }

    /// A signal's surprise, as known just before bin `t`.
    #[inline(always)]
    pub fn signal(&self, t: usize, which: usize) -> V<S> {
        self.signals[which][t - self.timeline.resumes.models]
    }
}

//! A series to model, and what decides which others share its block.

use super::saved::Saved;
use super::variant::Variant;
use crate::model::{Absent, Backtest, Channel, SavedBins, Timeline, Value};

/// One series to model: its values in this run, and the state that it starts from.
pub struct Series<'a> {
    /// The series' values in this run. A bin with no count had nobody in it.
    pub values: &'a [Value],
    /// More values, which other series have too.
    pub shared: &'a [Value],
    /// The state that the run before saved, if there was such a run.
    pub saved: Option<&'a [u8]>,
    /// Whether `saved` is only the state of an empty series. The series then has no state at a
    /// checkpoint before its first count.
    pub is_new: bool,
    /// The seed of the series' sample paths.
    pub seed: u64,
}

/// A series as a member of a block: its decoded state, and what it is sorted by.
pub struct BlockMember<'a> {
    /// The series' place in the list that is run.
    pub index: usize,
    pub series: &'a Series<'a>,
    pub saved: Saved<'a>,
    pub variant: Variant,
    /// The half day from which the series uses its model's costly parts.
    busy_from: usize,
    /// A rough size. Series of like size finish their quantiles, and use a model's costly parts,
    /// together.
    size_class: u32,
    /// The bin before which the series is just like an empty one.
    pub empty_until: usize,
    /// The bin of a new series' first count. The series is saved only at the checkpoints after it.
    first_count: Option<usize>,
}

impl<'a> BlockMember<'a> {
    pub fn new(
        index: usize,
        series: &'a Series<'a>,
        saved: Saved<'a>,
        timeline: &Timeline,
    ) -> Self {
        let mut member = Self {
            index,
            series,
            saved,
            variant: Variant::default(),
            busy_from: 0,
            size_class: 0,
            empty_until: 0,
            first_count: None,
        };
        member.variant = Variant::choose(timeline, member.saved.variant, member.counts(timeline));

        let mut total = 1.0;
        let mut first_count = u32::MAX as usize;
        for count in member.counts(timeline) {
            total += count.value.max(0.0);
            first_count = first_count.min(count.t as usize);
        }
        // The length of the saved model counts for more than any total, whose logarithm is below
        // 64.
        member.size_class = (total as u64).ilog2() + member.saved.model.len() as u32 / 2048 * 64;
        member.first_count = series.is_new.then_some(first_count);

        if series.saved.is_none() {
            member.busy_from = member.variant.busy_from(timeline, member.counts(timeline));
            member.empty_until = member.shared_start(timeline, first_count);
        }
        member
    }

    /// The order in which series fill the blocks, which puts like ones together.
    pub fn sort_key(&self) -> impl Ord + use<> {
        (
            self.variant,
            self.busy_from,
            self.size_class,
            self.empty_until,
        )
    }

    /// Whether the series has a state at a checkpoint.
    pub fn is_saved_at(&self, checkpoint: &SavedBins) -> bool {
        self.first_count
            .is_none_or(|first| first < checkpoint.scores)
    }

    /// All values since the saved model: those kept with it, and then this run's.
    pub fn values(&self, timeline: &Timeline) -> impl Iterator<Item = Value> {
        let new = self.series.values.iter().chain(self.series.shared);
        self.saved.tail(timeline).chain(new.copied())
    }

    /// The counts among the values, but for the zeros that an absent row would stand for anyway.
    fn counts(&self, timeline: &Timeline) -> impl Iterator<Item = Value> {
        let zeros_are_implied = timeline.options.absent == Absent::Zero;
        let counts = self
            .values(timeline)
            .filter(|value| value.channel == Channel::Count);
        counts.filter(move |count| count.value != 0.0 || !zeros_are_implied)
    }

    /// How many of the first bins an empty series can go through in place of this one, which has no
    /// saved state.
    fn shared_start(&self, timeline: &Timeline, first_count: usize) -> usize {
        let is_backtested = timeline.options.backtest != Backtest::None;
        let has_own_covariates = timeline.history.shared_covariates.is_none();
        let is_tuned_on_own_counts = self.variant.is_tuned() && first_count < timeline.trained;
        if is_backtested || has_own_covariates || is_tuned_on_own_counts {
            return 0;
        }

        let first_checkpoint = timeline
            .checkpoints
            .iter()
            .find(|checkpoint| self.is_saved_at(checkpoint));
        first_checkpoint
            .unwrap_or(&timeline.saves)
            .models
            .min(first_count)
    }
}

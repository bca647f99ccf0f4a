//! A series to model, and what decides which others share its block.

use super::saved::Saved;
use crate::model::{Absent, Backtest, Channel, Family, Kind, SavedBins, Timeline, Value, auto, paper};

/// One series to model: its values in this run, and the state that it starts from.
pub struct Series<'a> {
    /// This run's values. A bin with no count had nobody in it.
    pub values: &'a [Value],
    /// More values, which other series have too.
    pub shared: &'a [Value],
    /// The state that the run before saved, if there was such a run.
    pub saved: Option<&'a [u8]>,
    /// Whether that is only the state of an empty series. It then has none at a point before its first count.
    pub is_new: bool,
    /// Seeds its sample paths.
    pub seed: u64,
}

pub struct BlockSeries<'a> {
    pub index: usize,
    pub series: &'a Series<'a>,
    pub saved: Saved<'a>,
    pub family: Option<Family>,
    /// Series of like size finish their quantiles, and use a model's costly parts, together.
    pub size_class: u32,
    /// The half day from which `auto` will about use its costly tier.
    pub busy_from: usize,
    /// Before this bin the series is just like an empty one.
    pub empty_until: usize,
    /// It is saved at the points after this bin, or at all of them.
    pub first_count: Option<usize>,
}

impl<'a> BlockSeries<'a> {
    pub fn new(index: usize, series: &'a Series<'a>, saved: Saved<'a>, timeline: &Timeline) -> Self {
        let mut member =
            Self { index, series, saved, family: None, size_class: 0, busy_from: 0, empty_until: 0, first_count: None };
        let zeros_are_implied = timeline.options.absent == Absent::Zero;
        let counts = member
            .values(timeline)
            .filter(|value| value.channel == Channel::Count && (value.value != 0.0 || !zeros_are_implied));
        let family = (timeline.options.model == Kind::Paper)
            .then(|| member.saved.family.unwrap_or_else(|| paper::choose_family(timeline, counts.clone())));
        let is_new_to_auto = family.is_none() && series.saved.is_none();
        let busy_from = is_new_to_auto.then(|| auto::busy_from(counts.clone(), &timeline.common.week));
        let (total, first) =
            counts.fold((1.0, u32::MAX), |(total, first), count| (total + count.value.max(0.0), first.min(count.t)));
        let own_covariates = timeline.history.shared_covariates.is_none();
        let tuned_on_its_own = family.is_some() && (first as usize) < timeline.trained;
        member.first_count = series.is_new.then_some(first as usize);
        if series.saved.is_none() && timeline.options.backtest == Backtest::None && !own_covariates && !tuned_on_its_own
        {
            let first_save =
                timeline.checkpoints.iter().find(|point| member.is_saved_at(point)).unwrap_or(&timeline.saves);
            member.empty_until = first_save.models.min(first as usize);
        }
        member.family = family;
        member.size_class = (total as u64).ilog2() + member.saved.model.len() as u32 / 2048 * 64;
        member.busy_from = busy_from.map_or(0, |bin| bin.map_or(usize::MAX, |bin| 2 * bin / timeline.per_day));
        member
    }

    pub fn is_saved_at(&self, point: &SavedBins) -> bool {
        self.first_count < Some(point.scores)
    }

    pub fn values(&self, timeline: &Timeline) -> impl Iterator<Item = Value> + Clone {
        self.saved.tail(timeline).chain(self.series.values.iter().chain(self.series.shared).copied())
    }
}

//! Groups series into blocks that fill the lanes, and takes each block from saved state to saved state.

use std::ops::Range;

use super::auto::{self, Auto};
use super::error::{Error, Result};
use super::paper::{self, Paper};
use super::pass::{Outlet, Pass};
use super::saved::{DAMAGED, Saved};
use super::signal::Signal;
use super::{
    Absent, Archive, Backtest, Channel, Family, Inputs, Kind, Model, Outcome, SavedBins, Sink, Timeline, Value, paths,
};
use crate::lanes::{Arch, Simd, V, WithSimd};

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

/// Models every series. What the sink gets for one does not depend on the others, or on `arch`.
pub fn run(arch: Arch, timeline: &Timeline, series: &[Series], sink: &mut dyn Sink) -> Result<()> {
    arch.dispatch(SeriesToModel { timeline, series, sink })
}

struct SeriesToModel<'a> {
    timeline: &'a Timeline,
    series: &'a [Series<'a>],
    sink: &'a mut dyn Sink,
}

struct BlockSeries<'a> {
    index: usize,
    series: &'a Series<'a>,
    saved: Saved<'a>,
    family: Option<Family>,
    /// Series of like size finish their quantiles, and use a model's costly parts, together.
    size_class: u32,
    /// The half day from which `auto` will about use its costly tier.
    busy_from: usize,
    /// Before this bin the series is just like an empty one.
    empty_until: usize,
    /// It is saved at the points after this bin, or at all of them.
    first_count: Option<usize>,
}

impl<'a> BlockSeries<'a> {
    fn new(index: usize, series: &'a Series<'a>, saved: Saved<'a>, timeline: &Timeline) -> Self {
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

    fn is_saved_at(&self, point: &SavedBins) -> bool {
        self.first_count < Some(point.scores)
    }

    fn values(&self, timeline: &Timeline) -> impl Iterator<Item = Value> + Clone {
        self.saved.tail(timeline).chain(self.series.values.iter().chain(self.series.shared).copied())
    }
}

impl WithSimd for SeriesToModel<'_> {
    type Output = Result<()>;

    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let mut members = Vec::with_capacity(self.series.len());
        for (index, series) in self.series.iter().enumerate() {
            let saved = series.saved.map_or(Ok(Saved::default()), |bytes| Saved::decode(bytes, self.timeline));
            members.push(BlockSeries::new(
                index,
                series,
                saved.map_err(|why| Error::UnusableState { series: index, why })?,
                self.timeline,
            ));
        }
        members.sort_by_key(|member| (member.family, member.busy_from, member.size_class, member.empty_until));
        for group in members.chunk_by(|a, b| a.family == b.family) {
            match group[0].family {
                None => run_group(simd, self.timeline, group, self.sink, Auto::new),
                Some(family) => run_group(simd, self.timeline, group, self.sink, |inputs| Paper::new(family, inputs)),
            }?;
        }
        Ok(())
    }
}

fn run_group<'a, S: Simd, M: Model<S>>(
    simd: S,
    timeline: &'a Timeline,
    group: &[BlockSeries],
    sink: &mut dyn Sink,
    new_model: impl Fn(&Inputs<'a, S>) -> M,
) -> Result<()> {
    let empty_until = |block: &[BlockSeries]| block.iter().map(|member| member.empty_until).min().unwrap_or(0);
    let mut blocks: Vec<&[BlockSeries]> = group.chunks(V::<S>::LANES).collect();
    blocks.sort_by_key(|block| empty_until(block));
    let indices: Vec<Vec<usize>> =
        blocks.iter().map(|block| block.iter().map(|member| member.index).collect()).collect();

    let no_values = Inputs::new(simd, timeline);
    let mut inputs = no_values.clone();
    let mut outlet = Outlet::new(&inputs, sink);
    // Leading zeros are most of a fine grid's bins. One empty block goes through them for all.
    let mut empty: Option<Pass<S, M>> = None;
    for (block, indices) in blocks.into_iter().zip(&indices) {
        inputs.clear();
        for (lane, member) in block.iter().enumerate() {
            member.values(timeline).for_each(|value| inputs.set(lane, value));
        }
        inputs.fill_covariates();
        let pass = match empty_until(block) {
            0 => Pass::new(new_model(&inputs), &inputs),
            until => {
                let empty = empty.get_or_insert_with(|| {
                    let mut model = new_model(&no_values);
                    model.train(&no_values);
                    Pass::new(model, &no_values)
                });
                empty.advance(&no_values, until, &mut outlet)?;
                empty.clone()
            }
        };
        outlet.series = indices;
        run_block(pass, block, &mut inputs, &mut outlet)?;
    }
    Ok(())
}

fn archive_model<S: Simd>(model: &mut impl Model<S>, signals: &mut [Signal<S>], archive: &mut Archive<S>) {
    model.archive(archive);
    signals.iter_mut().for_each(|signal| signal.archive(archive));
}

/// A block's states at one checkpoint, by lane. A part is absent if the checkpoint lies within the training window.
#[derive(Clone, Default)]
struct BlockStates {
    models: Option<Vec<Vec<u8>>>,
    scores: Option<Vec<Vec<u8>>>,
}

impl BlockStates {
    /// With the series' values in `tail`.
    fn state(&self, lane: usize, member: &BlockSeries, timeline: &Timeline, tail: Range<usize>) -> Vec<u8> {
        let mut saved = Saved {
            family: member.family.filter(|_| self.models.is_some()),
            model: self.models.as_ref().map_or(&[], |bytes| &bytes[lane]),
            scores: self.scores.as_ref().map_or(&[], |bytes| &bytes[lane]),
            ..Saved::default()
        };
        saved.keep_tail(tail, timeline.options.absent, member.values(timeline));
        saved.encode()
    }
}

fn load<S: Simd, M: Model<S>>(
    pass: &mut Pass<S, M>,
    signals: &mut [Signal<S>],
    block: &[BlockSeries],
    resumes: SavedBins,
) -> Result<()> {
    // A run saves all its series in one version.
    let version = block[0].saved.version;
    let mut unfit = None;
    if resumes.models > 0 {
        let bytes = block.iter().map(|member| member.saved.model);
        unfit = Archive::load(version, bytes, |archive| archive_model(&mut pass.model, signals, archive));
    }
    if resumes.scores > 0 {
        let bytes = block.iter().map(|member| member.saved.scores);
        unfit = unfit.or(Archive::load(version, bytes, |archive| pass.archive_scores(archive)));
    }
    unfit.map_or(Ok(()), |lane| Err(Error::UnusableState { series: block[lane].index, why: DAMAGED }))
}

/// Turns the signals' counts into surprises. Returns the signals as they stand at each checkpoint.
fn convert<S: Simd>(mut signals: Vec<Signal<S>>, inputs: &mut Inputs<S>, stops: &[SavedBins]) -> Vec<Vec<Signal<S>>> {
    let mut from = inputs.timeline.resumes.models;
    let end = inputs.timeline.end;
    let mut up_to = |until: usize| {
        let bins = std::mem::replace(&mut from, until)..until;
        signals.iter_mut().enumerate().for_each(|(which, signal)| signal.convert(inputs, which, bins.clone()));
        signals.clone()
    };
    let at_stops = stops.iter().map(|stop| up_to(stop.models)).collect();
    up_to(end + 1);
    at_stops
}

fn report_events<S: Simd, M: Model<S>>(
    pass: &mut Pass<S, M>,
    block: &[BlockSeries],
    timeline: &Timeline,
    sink: &mut dyn Sink,
) -> Result<()> {
    let mut events = pass.detector.ended_events(timeline).into_iter().filter(|(lane, _)| *lane < block.len());
    events.try_for_each(|(lane, event)| sink.event(block[lane].index, event))
}

/// Steps up to the run's own checkpoint, and hands over the states at the points on the way. Returns those at its end.
fn advance_and_save<S: Simd, M: Model<S>>(
    pass: &mut Pass<S, M>,
    signals: Vec<Signal<S>>,
    block: &[BlockSeries],
    inputs: &mut Inputs<S>,
    outlet: &mut Outlet<S>,
) -> Result<BlockStates> {
    let timeline = inputs.timeline;
    let stops = [&timeline.checkpoints[..], &[timeline.saves]].concat();
    let mut signals = convert(signals, inputs, &stops);
    if pass.t == 0 && timeline.history.resumes.models == 0 {
        pass.model.train(inputs);
    }
    let mut snapshots = vec![BlockStates::default(); stops.len()];
    // Models are saved a longest horizon before their scores, and so perhaps before an earlier stop's.
    let mut next_models = 0;
    for (at, stop) in stops.iter().enumerate() {
        outlet.sink.begin_part(Some(stop.scores));
        while let Some(later) = stops.get(next_models).filter(|later| later.models <= stop.scores) {
            pass.advance(inputs, later.models, outlet)?;
            let own = |archive: &mut Archive<S>| archive_model(&mut pass.model, &mut signals[next_models], archive);
            snapshots[next_models].models = (later.models > 0).then(|| Archive::save(block.len(), own));
            next_models += 1;
        }
        pass.advance(inputs, stop.scores, outlet)?;
        snapshots[at].scores = (stop.scores > 0).then(|| Archive::save(block.len(), |own| pass.archive_scores(own)));
        report_events(pass, block, timeline, outlet.sink)?;
        if at < timeline.checkpoints.len() {
            let snapshot = std::mem::take(&mut snapshots[at]);
            for (lane, member) in block.iter().enumerate().filter(|(_, member)| member.is_saved_at(stop)) {
                outlet
                    .sink
                    .checkpoint(member.index, snapshot.state(lane, member, timeline, stop.models..stop.scores))?;
            }
        }
    }
    outlet.sink.begin_part(None);
    Ok(snapshots.pop().unwrap_or_default())
}

fn run_block<S: Simd, M: Model<S>>(
    mut pass: Pass<S, M>,
    block: &[BlockSeries],
    inputs: &mut Inputs<S>,
    outlet: &mut Outlet<S>,
) -> Result<()> {
    let timeline = inputs.timeline;
    let mut signals = vec![Signal::new(inputs); timeline.options.signals()];
    load(&mut pass, &mut signals, block, timeline.history.resumes)?;
    let snapshot = advance_and_save(&mut pass, signals, block, inputs, outlet)?;
    pass.advance(inputs, timeline.end, outlet)?;
    let peak = pass.look_ahead(inputs, outlet)?;
    let seeds: Vec<u64> = block.iter().map(|member| member.series.seed).collect();
    paths::sample(&pass.model, inputs, &seeds, outlet)?;

    pass.detector.close();
    report_events(&mut pass, block, timeline, outlet.sink)?;
    for (lane, member) in block.iter().enumerate() {
        let description = pass.model.describe(lane);
        let outcome = Outcome {
            status: pass.facts.status(lane, timeline.options.train, description.sparse, peak.lanes()[lane]),
            description,
            metrics: pass.scores().map(|score| score.metrics(lane)).collect(),
            state: snapshot.state(lane, member, timeline, timeline.saves.models..timeline.end),
        };
        outlet.sink.finish(member.index, outcome)?;
    }
    Ok(())
}

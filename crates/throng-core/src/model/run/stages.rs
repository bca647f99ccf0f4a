//! Takes one block from its saved states, through the checkpoints and the last bin, to its results.

use std::ops::Range;

use super::outlet::Outlet;
use super::pass::Pass;
use super::paths;
use super::saved::{DAMAGED, Saved};
use super::series::Member;
use super::variant::Variant;
use crate::lanes::Simd;
use crate::model::block::signal::Signal;
use crate::model::{Archive, Error, Inputs, Model, Outcome, Result, SavedBins, Sink, Timeline};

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
    fn state(&self, lane: usize, member: &Member, timeline: &Timeline, tail: Range<usize>) -> Vec<u8> {
        let mut saved = Saved {
            variant: if self.models.is_some() { member.variant } else { Variant::default() },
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
    block: &[Member],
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
    block: &[Member],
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
    block: &[Member],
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

pub fn run_block<S: Simd, M: Model<S>>(
    mut pass: Pass<S, M>,
    block: &[Member],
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

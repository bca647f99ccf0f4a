//! Takes one block from its saved states, through the checkpoints and the last bin, to its results.

use std::ops::Range;

use super::outlet::Outlet;
use super::pass::Pass;
use super::paths;
use super::saved::{DAMAGED, Saved};
use super::series::BlockMember;
use crate::lanes::Simd;
use crate::model::block::signal::Signal;
use crate::model::{Archive, Error, Inputs, Model, Outcome, Result, SavedBins, Sink, Timeline};

/// Models one block, whose values are in `inputs`, and hands all its results to the sink.
pub fn run_block<S: Simd, M: Model<S>>(
    mut pass: Pass<S, M>,
    block: &[BlockMember],
    inputs: &mut Inputs<S>,
    outlet: &mut Outlet<S>,
) -> Result<()> {
    let timeline = inputs.timeline;
    let mut signals = vec![Signal::new(inputs); timeline.options.signals()];
    load(&mut pass, &mut signals, block, timeline.history.resumes)?;

    let states = advance_and_save(&mut pass, signals, block, inputs, outlet)?;
    pass.advance(inputs, timeline.end, outlet)?;

    let peak = pass.look_ahead(inputs, outlet)?;
    let seeds: Vec<u64> = block.iter().map(|member| member.series.seed).collect();
    paths::sample(&pass.model, inputs, &seeds, outlet)?;

    pass.detector.close();
    report_events(&mut pass, block, timeline, outlet.sink)?;

    for (lane, member) in block.iter().enumerate() {
        let description = pass.model.describe(lane);
        let outcome = Outcome {
            status: pass.facts.status(
                lane,
                timeline.options.train,
                description.sparse,
                peak.lanes()[lane],
            ),
            description,
            metrics: pass.scores().map(|score| score.metrics(lane)).collect(),
            state: states.encode(lane, member, timeline, timeline.saves.models..timeline.end),
        };
        outlet.sink.finish(member.index, outcome)?;
    }
    Ok(())
}

/// Restores the models and the scores that the run before saved, if it saved any.
fn load<S: Simd, M: Model<S>>(
    pass: &mut Pass<S, M>,
    signals: &mut [Signal<S>],
    block: &[BlockMember],
    resumes: SavedBins,
) -> Result<()> {
    // A run saves all its series in one version.
    let version = block[0].saved.version;
    let mut damaged_lane = None;
    if resumes.models > 0 {
        let bytes = block.iter().map(|member| member.saved.model);
        damaged_lane = Archive::load(version, bytes, |archive| {
            archive_model(&mut pass.model, signals, archive)
        });
    }
    if resumes.scores > 0 {
        let bytes = block.iter().map(|member| member.saved.scores);
        damaged_lane = damaged_lane.or(Archive::load(version, bytes, |archive| {
            pass.archive_scores(archive)
        }));
    }

    match damaged_lane {
        Some(lane) => Err(Error::UnusableState {
            series: block[lane].index,
            why: DAMAGED,
        }),
        None => Ok(()),
    }
}

/// Steps through every stop: the checkpoints, and last the bin where the run itself saves. Hands
/// over the states at the checkpoints, and returns those at the last stop.
fn advance_and_save<S: Simd, M: Model<S>>(
    pass: &mut Pass<S, M>,
    signals: Vec<Signal<S>>,
    block: &[BlockMember],
    inputs: &mut Inputs<S>,
    outlet: &mut Outlet<S>,
) -> Result<BlockStates> {
    let timeline = inputs.timeline;
    let stops = [&timeline.checkpoints[..], &[timeline.saves]].concat();
    let mut signals_at_stops = convert_signals(signals, inputs, &stops);
    if pass.t == 0 && timeline.history.resumes.models == 0 {
        pass.model.train(inputs);
    }

    let mut states = vec![BlockStates::default(); stops.len()];
    let mut models_saved = 0;
    for (at, stop) in stops.iter().enumerate() {
        outlet.sink.begin_part(Some(stop.scores));

        // Models are saved a longest horizon before their scores, and so perhaps before an earlier
        // stop's.
        while let Some(later) = stops.get(models_saved)
            && later.models <= stop.scores
        {
            pass.advance(inputs, later.models, outlet)?;
            if later.models > 0 {
                let signals = &mut signals_at_stops[models_saved];
                let bytes = Archive::save(block.len(), |archive| {
                    archive_model(&mut pass.model, signals, archive)
                });
                states[models_saved].models = Some(bytes);
            }
            models_saved += 1;
        }

        pass.advance(inputs, stop.scores, outlet)?;
        if stop.scores > 0 {
            states[at].scores = Some(Archive::save(block.len(), |archive| {
                pass.archive_scores(archive)
            }));
        }
        report_events(pass, block, timeline, outlet.sink)?;

        if at < timeline.checkpoints.len() {
            report_checkpoint(
                std::mem::take(&mut states[at]),
                stop,
                block,
                timeline,
                outlet.sink,
            )?;
        }
    }
    outlet.sink.begin_part(None);
    Ok(states.pop().unwrap_or_default())
}

/// Turns the signals' counts into surprises. Returns the signals as they stand at each stop.
fn convert_signals<S: Simd>(
    mut signals: Vec<Signal<S>>,
    inputs: &mut Inputs<S>,
    stops: &[SavedBins],
) -> Vec<Vec<Signal<S>>> {
    let timeline = inputs.timeline;
    let mut convert = |signals: &mut [Signal<S>], bins: Range<usize>| {
        for (which, signal) in signals.iter_mut().enumerate() {
            signal.convert(inputs, which, bins.clone());
        }
    };

    let mut at_stops = Vec::with_capacity(stops.len());
    let mut from = timeline.resumes.models;
    for stop in stops {
        convert(&mut signals, from..stop.models);
        at_stops.push(signals.clone());
        from = stop.models;
    }
    // The first bin to come has a surprise too, which its forecasts use.
    convert(&mut signals, from..timeline.end + 1);
    at_stops
}

/// Hands over the events that have ended since the last call.
fn report_events<S: Simd, M: Model<S>>(
    pass: &mut Pass<S, M>,
    block: &[BlockMember],
    timeline: &Timeline,
    sink: &mut dyn Sink,
) -> Result<()> {
    for (lane, event) in pass.detector.ended_events(timeline) {
        // The last block may leave lanes unused.
        if let Some(member) = block.get(lane) {
            sink.event(member.index, event)?;
        }
    }
    Ok(())
}

/// Hands over the state of each series that has one at this checkpoint.
fn report_checkpoint(
    states: BlockStates,
    checkpoint: &SavedBins,
    block: &[BlockMember],
    timeline: &Timeline,
    sink: &mut dyn Sink,
) -> Result<()> {
    for (lane, member) in block.iter().enumerate() {
        if member.is_saved_at(checkpoint) {
            let state = states.encode(lane, member, timeline, checkpoint.models..checkpoint.scores);
            sink.checkpoint(member.index, state)?;
        }
    }
    Ok(())
}

/// Saves or loads a model with its signals.
fn archive_model<S: Simd>(
    model: &mut impl Model<S>,
    signals: &mut [Signal<S>],
    archive: &mut Archive<S>,
) {
    model.archive(archive);
    for signal in signals {
        signal.archive(archive);
    }
}

/// A block's saved bytes at one stop, by lane. A part is absent if the stop lies within the
/// training window.
#[derive(Clone, Default)]
struct BlockStates {
    models: Option<Vec<Vec<u8>>>,
    scores: Option<Vec<Vec<u8>>>,
}

impl BlockStates {
    /// One series' whole saved state, with its values in the bins of `tail`.
    fn encode(
        &self,
        lane: usize,
        member: &BlockMember,
        timeline: &Timeline,
        tail: Range<usize>,
    ) -> Vec<u8> {
        let mut saved = Saved::default();
        if let Some(models) = &self.models {
            saved.variant = member.variant;
            saved.model = &models[lane];
        }
        if let Some(scores) = &self.scores {
            saved.scores = &scores[lane];
        }
        saved.keep_tail(tail, timeline.options.absent, member.values(timeline));
        saved.encode()
    }
}

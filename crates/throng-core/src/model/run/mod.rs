//! Groups series into blocks that fill the lanes, and takes each block from saved state to saved
//! state.

mod facts;
mod outlet;
mod pass;
mod paths;
mod saved;
mod score;
mod series;
mod stages;
mod variant;

use outlet::Outlet;
use pass::Pass;
use saved::Saved;
use series::BlockMember;
pub use series::Series;
use stages::run_block;
use variant::WithModel;

use super::{Error, Inputs, Model, Result, Sink, Timeline};
use crate::lanes::{Arch, Simd, V, WithSimd};

/// Models every series. What the sink gets for one does not depend on the others, or on `arch`.
pub fn run(arch: Arch, timeline: &Timeline, series: &[Series], sink: &mut dyn Sink) -> Result<()> {
    arch.dispatch(SeriesToModel {
        timeline,
        series,
        sink,
    })
}

struct SeriesToModel<'a> {
    timeline: &'a Timeline,
    series: &'a [Series<'a>],
    sink: &'a mut dyn Sink,
}

impl WithSimd for SeriesToModel<'_> {
    type Output = Result<()>;

    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let members = sorted_members(self.timeline, self.series)?;
        for members in members.chunk_by(|a, b| a.variant == b.variant) {
            let cohort = Cohort {
                simd,
                timeline: self.timeline,
                members,
                sink: &mut *self.sink,
            };
            members[0].variant.dispatch(cohort)?;
        }
        Ok(())
    }
}

/// Decodes each series' saved state, and puts like series next to each other.
fn sorted_members<'a>(
    timeline: &Timeline,
    series: &'a [Series<'a>],
) -> Result<Vec<BlockMember<'a>>> {
    let mut members = Vec::with_capacity(series.len());
    for (index, series) in series.iter().enumerate() {
        let saved = match series.saved {
            Some(bytes) => Saved::decode(bytes, timeline)
                .map_err(|why| Error::UnusableState { series: index, why })?,
            None => Saved::default(),
        };
        members.push(BlockMember::new(index, series, saved, timeline));
    }
    members.sort_by_key(BlockMember::sort_key);
    Ok(members)
}

/// All the series that run one variant of one model.
struct Cohort<'a, S: Simd> {
    simd: S,
    timeline: &'a Timeline,
    members: &'a [BlockMember<'a>],
    sink: &'a mut dyn Sink,
}

impl<'a, S: Simd> WithModel<'a, S> for Cohort<'a, S> {
    fn with_model<M: Model<S>>(self, new_model: impl Fn(&Inputs<'a, S>) -> M) -> Result<()> {
        let mut blocks: Vec<&[BlockMember]> = self.members.chunks(V::<S>::LANES).collect();
        blocks.sort_by_key(|block| empty_until(block));
        let indices: Vec<Vec<usize>> = blocks.iter().map(|block| indices_of(block)).collect();

        let no_values = Inputs::new(self.simd, self.timeline);
        let mut inputs = no_values.clone();
        let mut outlet = Outlet::new(&inputs, self.sink);

        // Leading zeros are most of a fine grid's bins. One empty block goes through them for all.
        let mut empty: Option<Pass<S, M>> = None;
        let start_empty = || {
            let mut model = new_model(&no_values);
            model.train(&no_values);
            Pass::new(model, &no_values)
        };

        for (block, indices) in blocks.into_iter().zip(&indices) {
            fill_inputs(&mut inputs, block);
            let pass = match empty_until(block) {
                0 => Pass::new(new_model(&inputs), &inputs),
                until => {
                    let empty = empty.get_or_insert_with(start_empty);
                    empty.advance(&no_values, until, &mut outlet)?;
                    empty.clone()
                }
            };
            outlet.series = indices;
            run_block(pass, block, &mut inputs, &mut outlet)?;
        }
        Ok(())
    }
}

/// The bin before which every series of a block is just like an empty one.
fn empty_until(block: &[BlockMember]) -> usize {
    block
        .iter()
        .map(|member| member.empty_until)
        .min()
        .unwrap_or(0)
}

fn indices_of(block: &[BlockMember]) -> Vec<usize> {
    block.iter().map(|member| member.index).collect()
}

/// Puts each series of a block in its lane.
fn fill_inputs<S: Simd>(inputs: &mut Inputs<S>, block: &[BlockMember]) {
    let timeline = inputs.timeline;
    inputs.clear();
    for (lane, member) in block.iter().enumerate() {
        member
            .values(timeline)
            .for_each(|value| inputs.set(lane, value));
    }
    inputs.fill_covariates();
}

//! Groups series into blocks that fill the lanes, and takes each block from saved state to saved state.

mod facts;
mod outlet;
mod pass;
mod paths;
mod saved;
mod score;
mod series;
mod stages;

pub use series::Series;

use super::auto::Auto;
use super::paper::Paper;
use super::{Error, Inputs, Model, Result, Sink, Timeline};
use crate::lanes::{Arch, Simd, V, WithSimd};
use outlet::Outlet;
use pass::Pass;
use saved::Saved;
use series::BlockSeries;
use stages::run_block;

/// Models every series. What the sink gets for one does not depend on the others, or on `arch`.
pub fn run(arch: Arch, timeline: &Timeline, series: &[Series], sink: &mut dyn Sink) -> Result<()> {
    arch.dispatch(SeriesToModel { timeline, series, sink })
}

struct SeriesToModel<'a> {
    timeline: &'a Timeline,
    series: &'a [Series<'a>],
    sink: &'a mut dyn Sink,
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

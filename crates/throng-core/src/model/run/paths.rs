//! Joint sample paths: draw the next count, let the model learn from it, and repeat.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::outlet::Outlet;
use crate::lanes::{Simd, V, kernel};
use crate::model::dist::{Predictive, Probability, Question};
use crate::model::{Inputs, Model, Result};
use crate::time::Timestamp;

/// A uniform number that depends only on the series, the path and the bin, so not on which other
/// series share the task.
fn uniform(series: u64, path: usize, start: Timestamp) -> f64 {
    let key = [(path as u64).to_le_bytes(), start.seconds().to_le_bytes()];
    let bits = xxh3_64_with_seed(key.as_flattened(), series);
    ((bits >> 32) as f64 + 0.5) / (1u64 << 32) as f64
}

/// Draws the options' number of paths over the bins ahead, and hands them to the sink. `seeds` has
/// one number for each series in the block.
pub fn sample<S: Simd>(
    model: &impl Model<S>,
    inputs: &Inputs<S>,
    seeds: &[u64],
    outlet: &mut Outlet<S>,
) -> Result<()> {
    let timeline = inputs.timeline;
    let mut draws = Vec::new();
    let mut counts = Vec::new();
    for path in 0..timeline.options.paths {
        let mut model = model.clone();
        draws.clear();
        kernel!(inputs.zero.simd, {
            for (t, bin) in timeline.bins.iter().enumerate().skip(timeline.end) {
                let mut level = inputs.zero.all(0.5);
                for (level, &seed) in level.lanes_mut().iter_mut().zip(seeds) {
                    *level = uniform(seed, path, bin.start);
                }

                let forecast = model.predict(inputs, t, 1);
                let draw = quantile(&forecast, level);
                model.observe(inputs, t, draw, &forecast);
                draws.push(draw);
            }
        });

        for (lane, &series) in outlet.series.iter().enumerate() {
            counts.clear();
            counts.extend(draws.iter().map(|draw| draw.lanes()[lane]));
            outlet.sink.path(series, path, &counts)?;
        }
    }
    Ok(())
}

/// A forecast's quantile, at a level that differs from lane to lane.
#[inline(always)]
fn quantile<S: Simd>(forecast: &impl Predictive<S>, level: V<S>) -> V<S> {
    let question = Question {
        levels: &[Probability::for_one_use(level)],
        observed: level.all(f64::NAN),
        wants_p_zero: false,
    };
    let mut quantiles = [level];
    forecast.answer(&question, &mut quantiles);
    quantiles[0]
}

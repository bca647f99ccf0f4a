//! The paper's figures: sparsity, error by family, and accuracy and calibration by horizon.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::rounding::rounded;
use super::series::AllSeries;
use super::subject::Subject;
use crate::store::Accuracy;
use throng_core::model::Naive;

const SPARSITY_BARS: usize = 20;

pub fn figures(subject: &Subject, all: &AllSeries) -> Value {
    let mut sparsity = [0; SPARSITY_BARS];
    let mut errors: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for series in &all.series {
        sparsity[((series.zeros * SPARSITY_BARS as f64) as usize).min(SPARSITY_BARS - 1)] += 1;
        if let Some((family, mae)) = series.family.zip(series.mae) {
            errors.entry(&all.words[family]).or_default().push(mae);
        }
    }
    let families = errors.into_iter().map(|(family, mut errors)| {
        errors.sort_by(f64::total_cmp);
        let quantiles = [0.05, 0.25, 0.5, 0.75, 0.95]
            .map(|level| rounded(errors[((errors.len() - 1) as f64 * level).round() as usize]));
        json!({ "family": family, "series": errors.len(), "quantiles": quantiles })
    });
    let horizons = all.horizons.iter().map(|(&horizon, sums)| {
        let mean = |at: usize| sums[at][0] / sums[at][1];
        let every_other = |first: usize| (first..sums.len()).step_by(2).map(|at| rounded(mean(at))).collect::<Value>();
        // Older runs were compared only with the day before.
        let mut scored = subject.run.manifest.models.iter().flat_map(|models| &models.accuracy);
        let best = scored.find(|own| own.horizon == horizon as usize).and_then(Accuracy::rival);
        let (naive, naive_mae) = best.unwrap_or((Naive::DayBefore, mean(2)));
        json!({
            "bestNaive": naive, "bestNaiveMae": naive_mae,
            "horizon": subject.settings.clock.width.times(horizon as usize),
            "n": sums[0][1], "mae": mean(0), "rmse": mean(1).sqrt(), "naiveMae": mean(2),
            "coverage": every_other(3), "pit": every_other(4),
        })
    });
    json!({ "series": all.series.len(), "sparsity": sparsity, "families": families.collect::<Value>(), "horizons": horizons.collect::<Value>() })
}

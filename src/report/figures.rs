//! The paper's figures: sparsity, error by family, and accuracy and calibration by horizon.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use throng_core::model::Naive;

use super::metrics::PooledMetrics;
use super::rounding::rounded;
use super::series::AllSeries;
use super::subject::Subject;
use crate::store::Accuracy;

const SPARSITY_BARS: usize = 20;
/// The quantiles that a box plot shows.
const BOX_LEVELS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];

/// The page's data for all the figures.
pub fn figures(subject: &Subject, all: &AllSeries) -> Value {
    let horizons = all
        .horizons
        .iter()
        .map(|(&horizon, metrics)| horizon_json(subject, horizon as usize, metrics));
    json!({
        "series": all.series.len(),
        "sparsity": sparsity(all),
        "families": errors_by_family(all),
        "horizons": horizons.collect::<Value>(),
    })
}

/// A histogram of the series, by their share of empty bins.
fn sparsity(all: &AllSeries) -> [usize; SPARSITY_BARS] {
    let mut bars = [0; SPARSITY_BARS];
    for series in &all.series {
        let bar = (series.zero_share * SPARSITY_BARS as f64) as usize;
        bars[bar.min(SPARSITY_BARS - 1)] += 1;
    }
    bars
}

/// A box plot of the series' errors for each family of model.
fn errors_by_family(all: &AllSeries) -> Vec<Value> {
    let mut families: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
    for series in &all.series {
        if let (Some(family), Some(mae)) = (series.family, series.mae) {
            families.entry(&all.words[family]).or_default().push(mae);
        }
    }

    let mut boxes = Vec::new();
    for (family, mut errors) in families {
        errors.sort_by(f64::total_cmp);
        let last = (errors.len() - 1) as f64;
        let quantiles = BOX_LEVELS.map(|level| rounded(errors[(last * level).round() as usize]));
        boxes.push(json!({ "family": family, "series": errors.len(), "quantiles": quantiles }));
    }
    boxes
}

/// The accuracy and calibration at one horizon, which is in bins.
fn horizon_json(subject: &Subject, horizon: usize, metrics: &PooledMetrics) -> Value {
    let mut accuracies = subject
        .run
        .manifest
        .models
        .iter()
        .flat_map(|models| &models.accuracy);
    let rival = accuracies
        .find(|accuracy| accuracy.horizon == horizon)
        .and_then(Accuracy::rival);
    // Older runs were compared only with the day before.
    let (best_naive, best_naive_mae) =
        rival.unwrap_or((Naive::DayBefore, metrics.naive_mae.mean()));

    let coverage: Value = metrics
        .intervals
        .iter()
        .map(|interval| rounded(interval.coverage.mean()))
        .collect();
    let pit: Value = metrics
        .intervals
        .iter()
        .map(|interval| rounded(interval.pit.mean()))
        .collect();
    json!({
        "bestNaive": best_naive,
        "bestNaiveMae": best_naive_mae,
        "horizon": subject.settings.clock.width.times(horizon),
        "n": metrics.mae.bins,
        "mae": metrics.mae.mean(),
        "rmse": metrics.squared_error.mean().sqrt(),
        "naiveMae": metrics.naive_mae.mean(),
        "coverage": coverage,
        "pit": pit,
    })
}

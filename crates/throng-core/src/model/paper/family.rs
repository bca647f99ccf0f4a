//! Chooses each series' family from its training window.

use crate::model::{Absent, Family, Timeline, Value};

/// A series with a larger mean in the training window is normal, and any other is Poisson.
const LARGEST_POISSON_MEAN: f64 = 50.0;
/// A series with at least this percentage of zeros there has a gate.
const GATED_PERCENT: usize = 15;

/// The family for a series with these counts. Zeros that absent rows stand for are left out.
pub fn choose_family(timeline: &Timeline, counts: impl Iterator<Item = Value>) -> Family {
    if let Some(family) = timeline.options.paper.family {
        return family;
    }

    let window = timeline.training_bins();
    let has_zeros = timeline.options.absent == Absent::Zero;
    let mut observed = window
        .clone()
        .filter(|&t| has_zeros && !timeline.is_missing(t))
        .count();
    let mut total = 0.0;
    let mut occupied = 0;
    for count in counts {
        let t = count.t as usize;
        if !window.contains(&t) || timeline.is_missing(t) {
            continue;
        }
        if count.value.is_nan() {
            observed -= usize::from(has_zeros);
        } else {
            observed += usize::from(!has_zeros);
            total += count.value;
            occupied += usize::from(count.value > 0.0);
        }
    }

    let is_normal = total > LARGEST_POISSON_MEAN * observed as f64;
    let is_gated = (observed - occupied) * 100 >= observed * GATED_PERCENT;
    if is_normal {
        if is_gated { Family::Dlmm } else { Family::Dlm }
    } else if is_gated {
        Family::Dcmm
    } else {
        Family::Poisson
    }
}

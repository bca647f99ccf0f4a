//! Chooses each series' family from its training window.

use crate::model::{Absent, Family, Timeline, Value};

/// The family for a series with these counts. Zeros that absent rows stand for are left out.
pub fn choose_family(timeline: &Timeline, counts: impl Iterator<Item = Value>) -> Family {
    if let Some(family) = timeline.options.paper.family {
        return family;
    }
    let window = timeline.trained.min(timeline.end);
    let has_zeros = timeline.options.absent == Absent::Zero;
    let mut observed = (0..window).filter(|&t| has_zeros && !timeline.is_missing(t)).count();
    let mut total = 0.0;
    let mut occupied = 0;
    for count in counts.filter(|count| (count.t as usize) < window && !timeline.is_missing(count.t as usize)) {
        if count.value.is_nan() {
            observed -= usize::from(has_zeros);
        } else {
            observed += usize::from(!has_zeros);
            total += count.value;
            occupied += usize::from(count.value > 0.0);
        }
    }
    match (total > 50.0 * observed as f64, (observed - occupied) * 100 >= observed * 15) {
        (true, false) => Family::Dlm,
        (true, true) => Family::Dlmm,
        (false, false) => Family::Poisson,
        (false, true) => Family::Dcmm,
    }
}

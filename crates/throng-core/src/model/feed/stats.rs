//! Averages, and the link between counts and their roots.

/// The median, or `None` for no values.
pub fn median(values: &[f64]) -> Option<f64> {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    Some(
        sorted
            .get(sorted.len() / 2)?
            .midpoint(sorted[(sorted.len() - 1) / 2]),
    )
}

/// The mean, or `None` for no values.
pub fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut sum = 0.0;
    let mut count = 0.0;
    for value in values {
        sum += value;
        count += 1.0;
    }
    (count > 0.0).then(|| sum / count)
}

/// The power of the sum of their roots with which counts go: 2 if they are large, and 1 if nearly
/// all are 0 or 1.
#[inline]
pub fn count_power(roots: f64, occupied: f64) -> f64 {
    2.0 - (occupied / roots).powi(2).min(1.0)
}

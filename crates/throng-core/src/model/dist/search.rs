//! Finds a quantile from a CDF and a guess.

use crate::lanes::{Mask, Simd, V, kernel};

/// The largest count that any forecast gives, so that whole numbers stay exact in an `f64`.
pub const LARGEST_COUNT: f64 = 1e15;

/// A distribution over counts whose quantiles can be searched for.
pub trait Cdf<S: Simd> {
    /// The chance of a count up to this one, which is whole and 0 or more.
    fn cdf(&self, count: V<S>) -> V<S>;
}

/// The smallest count whose CDF reaches `level`, in the `wanted` lanes. Strides away from the guess
/// until the answer is bracketed, then bisects. A right guess costs two evaluations.
pub fn quantile<S: Simd>(of: &impl Cdf<S>, level: V<S>, guess: V<S>, wanted: Mask<S>) -> V<S> {
    kernel!(level.simd, {
        let mut short = level.all(-1.0);
        let mut enough = wanted.then(LARGEST_COUNT);
        let mut probe = wanted.then(guess.clamp(0.0, LARGEST_COUNT - 1.0).ceil());
        let mut open = wanted;
        let mut stride = 1.0;
        while open.any() {
            let reached = of.cdf(probe).ge(level);
            enough = (open & reached).pick(probe, enough);
            short = (open & !reached).pick(probe, short);
            open = (enough - short).gt(1.0);

            let middle = ((short + enough) * 0.5).floor();
            probe = open
                .then(reached.pick((enough - stride).max(middle), (short + stride).min(middle)));
            stride *= 4.0;
        }
        enough
    })
}

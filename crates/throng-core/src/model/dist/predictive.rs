//! What a forecast can be asked, and what it answers.

use super::student_t::{settled_quantile, t8_quantile};
use crate::lanes::{Simd, V};

/// The level of a quantile.
#[derive(Clone, Copy)]
pub struct Probability<S: Simd> {
    pub p: V<S>,
    /// The quantile at this level of Student's t with 8 degrees of freedom.
    pub(super) t8: V<S>,
    /// The quantile of the t with 9 degrees of freedom, or NaN if it was not worth working out.
    pub(super) t9: V<S>,
}

impl<S: Simd> Probability<S> {
    /// Prepares a level that many forecasts are asked about.
    pub fn new(p: V<S>) -> Self {
        Self {
            t9: settled_quantile(p),
            ..Self::for_one_use(p)
        }
    }

    /// Prepares a level for one forecast. It leaves out the t with 9 degrees of freedom, whose
    /// quantile costs more than one use saves.
    pub fn for_one_use(p: V<S>) -> Self {
        Self {
            p,
            t8: t8_quantile(p),
            t9: p.all(f64::NAN),
        }
    }
}

/// A count's mean and variance, which settle its whole distribution.
#[derive(Clone, Copy)]
pub struct Moments<S: Simd> {
    /// The mean, which is above 0.
    pub mean: V<S>,
    pub variance: V<S>,
}

/// What is wanted of a forecast.
pub struct Question<'a, S: Simd> {
    /// The levels of the quantiles: at least one, in increasing order.
    pub levels: &'a [Probability<S>],
    /// The count that came, or NaN.
    pub observed: V<S>,
    /// Whether the chance of a count of 0 is wanted. If not, the answer's may mean nothing.
    pub wants_p_zero: bool,
}

/// The answer to a [`Question`]. Its quantiles go in the caller's buffer.
#[derive(Clone, Copy)]
pub struct Answer<S: Simd> {
    pub p_zero: V<S>,
    /// The chance of a count below the one observed. It means nothing where nothing was observed.
    pub cdf_below: V<S>,
    /// The chance of a count up to the one observed. It means nothing where nothing was observed.
    pub cdf: V<S>,
}

/// A forecast of one count in each lane.
pub trait Predictive<S: Simd>: Copy {
    fn mean(&self) -> V<S>;
    fn variance(&self) -> V<S>;

    #[inline(always)]
    fn moments(&self) -> Moments<S> {
        Moments {
            mean: self.mean(),
            variance: self.variance(),
        }
    }

    /// Answers a question, and sets a quantile for each of its levels. A quantile is the smallest
    /// count whose CDF reaches the level.
    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S>;
}

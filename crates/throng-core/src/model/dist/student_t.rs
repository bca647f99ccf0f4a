//! Student's t: its parameters, its CDF, and the quantiles that are worked out once for each level.

use super::search::Cdf;
use super::special::{incomplete_beta, ln_over_beta};
use crate::lanes::{Simd, V, kernel};

/// Where the degrees of freedom settle under the paper's variance discount of 0.9.
pub const SETTLED_FREEDOM: f64 = 9.0;

/// The forecast of the paper's normal families.
#[derive(Clone, Copy)]
pub struct Student<S: Simd> {
    pub centre: V<S>,
    pub scale: V<S>,
    pub freedom: V<S>,
    /// The chance that the count comes from the t at all. Otherwise it is zero.
    pub gate: V<S>,
}

/// A t with its normalising constant, which is too costly to work out for each value of the CDF.
pub struct Normalised<'a, S: Simd> {
    t: &'a Student<S>,
    ln_over_beta: V<S>,
}

impl<'a, S: Simd> Normalised<'a, S> {
    #[inline(always)]
    pub fn new(t: &'a Student<S>) -> Self {
        Self {
            t,
            ln_over_beta: ln_over_beta(t.freedom * 0.5, t.freedom.all(0.5)),
        }
    }
}

impl<S: Simd> Cdf<S> for Normalised<'_, S> {
    #[inline(always)]
    fn cdf(&self, count: V<S>) -> V<S> {
        let t = self.t;
        let away = count + 0.5 - t.centre;
        let odds = t.freedom * t.scale.square() / away.square().max(1e-100);
        let tail = incomplete_beta(t.freedom * 0.5, away.all(0.5), odds, self.ln_over_beta) * 0.5;
        1.0 - t.gate * away.lt(0.0).pick(1.0 - tail, tail)
    }
}

/// A quantile of the standard t with the settled degrees of freedom, by bisection.
pub fn settled_quantile<S: Simd>(level: V<S>) -> V<S> {
    kernel!(level.simd, {
        // This centre cancels the half that the CDF of a rounded count adds.
        let half = level.all(0.5);
        let one = level.all(1.0);
        let standard = Student {
            centre: half,
            scale: one,
            freedom: level.all(SETTLED_FREEDOM),
            gate: one,
        };
        let standard = Normalised::new(&standard);

        let mut t = level.all(0.0);
        let mut step = 16.0;
        for _ in 0..40 {
            t += standard.cdf(t).lt(level).pick(step, -step);
            step *= 0.5;
        }
        t
    })
}

/// The CDF of the standard t with 8 degrees of freedom, at `u = t / sqrt(8 + t^2)`.
#[inline(always)]
pub fn t8_cdf_at<S: Simd>(u: V<S>) -> V<S> {
    (u * (1.0 - u * u).polynomial([0.5, 0.25, 0.1875, 0.156_25]) + 0.5).clamp(0.0, 1.0)
}

/// A quantile of the standard t with 8 degrees of freedom, by bisection.
pub fn t8_quantile<S: Simd>(level: V<S>) -> V<S> {
    kernel!(level.simd, {
        let mut u = level.all(0.0);
        let mut step = 0.5;
        for _ in 0..48 {
            u += t8_cdf_at(u).lt(level).pick(step, -step);
            step *= 0.5;
        }
        u * (8.0 / (1.0 - u * u)).sqrt()
    })
}

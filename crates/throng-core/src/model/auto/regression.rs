//! A Bayesian regression whose weights drift, and the cheap links that go with it.

use crate::lanes::{Simd, V};
use crate::model::Fields;

/// Near ln x around 1, and within 4 of 0 everywhere, which suits a regressor.
#[inline(always)]
pub fn soft_log<S: Simd>(x: V<S>) -> V<S> {
    let root = x.sqrt();
    (root - 1.0) * 4.0 / (root + 1.0)
}

/// (1 + u/64)^64. It is the link of a learned regression, so it need not equal e^u.
#[inline(always)]
pub fn soft_exp<S: Simd>(u: V<S>) -> V<S> {
    (u.clamp(-32.0, 16.0) * (1.0 / 64.0) + 1.0)
        .square()
        .square()
        .square()
        .square()
        .square()
        .square()
}

/// Adds from the first term to the last, so the rounding is always the same. Neither slice may be
/// empty.
#[inline(always)]
pub fn dot<S: Simd>(a: &[V<S>], b: &[V<S>]) -> V<S> {
    let mut sum = a[0] * b[0];
    for (&a, &b) in a[1..].iter().zip(&b[1..]) {
        sum += a * b;
    }
    sum
}

/// The means of `N` weights, and their covariance.
#[derive(Clone)]
pub struct Regression<S: Simd, const N: usize> {
    pub weights: [V<S>; N],
    /// Only the lower triangle is used. It is coarse.
    covariance: [[V<S>; N]; N],
}

impl<S: Simd, const N: usize> Regression<S, N> {
    /// The weights start independent, with these means and standard deviations.
    pub fn new(zero: V<S>, prior: [f64; N], sd: [f64; N]) -> Self {
        let mut covariance = [[zero; N]; N];
        (0..N).for_each(|i| covariance[i][i] = zero.all(sd[i] * sd[i]).truncated());
        Self {
            weights: prior.map(|weight| zero.all(weight)),
            covariance,
        }
    }

    /// One Kalman step on the first `USED` weights. A `precision` of 0 learns nothing.
    ///
    /// A weight's variance regains `drift` of its gap to the prior's, so that a regressor which
    /// stays at zero does not wind it up.
    #[inline(always)]
    pub fn learn<const USED: usize>(
        &mut self,
        x: &[V<S>; N],
        error: V<S>,
        precision: V<S>,
        sd: &[f64; N],
        drift: f64,
    ) {
        let mut spread = *x;
        for i in 0..USED {
            let mut sum = self.covariance[i][i] * x[i];
            for j in 0..i {
                sum += self.covariance[i][j] * x[j];
                spread[j] += self.covariance[i][j] * x[i];
            }
            spread[i] = sum;
        }
        let gain = precision / (precision * dot(&spread[..USED], &x[..USED]).max(0.0) + 1.0);
        for i in 0..USED {
            let scaled = spread[i] * gain;
            let row = &mut self.covariance[i];
            self.weights[i] += scaled * error;
            for j in 0..i {
                row[j] = (row[j] - scaled * spread[j]).truncated();
            }
            let variance = row[i] - scaled * spread[i];
            row[i] = (variance + (sd[i] * sd[i] - variance).max(0.0) * drift).truncated();
        }
    }

    /// Takes the weights at `places`, and then the lower triangle of their covariance, from `next`.
    pub fn resume(&mut self, places: &[usize], mut next: impl FnMut() -> V<S>) {
        places
            .iter()
            .for_each(|&place| self.weights[place] = next());
        for (at, &row) in places.iter().enumerate() {
            places[..=at]
                .iter()
                .for_each(|&column| self.covariance[row][column] = next().truncated());
        }
    }

    /// Lists the first `used` weights, and their covariance.
    pub fn list<'a>(&'a mut self, used: usize, fields: &mut Fields<'a, S>) {
        fields.exact.extend(&mut self.weights[..used]);
        fields.coarse.extend(
            self.covariance[..used]
                .iter_mut()
                .enumerate()
                .flat_map(|(i, row)| &mut row[..=i]),
        );
    }
}

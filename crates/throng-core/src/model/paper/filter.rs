//! The linear Bayes filter that all four families share.

use crate::lanes::{Mask, Simd, V};
use crate::model::Archive;

/// Discounting stops at this many times the prior's variance. Only a direction of the state that
/// the data never shows gets there, and it would go on to overflow.
const WIDEST: f64 = 1e9;

/// Each series' three discount factors. At 1 nothing is forgotten.
#[derive(Clone, Copy)]
pub struct Discounts<S: Simd> {
    pub trend: V<S>,
    pub seasonal: V<S>,
    /// The variance's discount in a normal family, and the random effect's in the others.
    pub noise: V<S>,
}

impl<S: Simd> From<[V<S>; 3]> for Discounts<S> {
    fn from([trend, seasonal, noise]: [V<S>; 3]) -> Self {
        Self {
            trend,
            seasonal,
            noise,
        }
    }
}

/// The mean a and the covariance R of the state, before the next bin is seen.
#[derive(Clone)]
pub struct Filter<S: Simd> {
    pub mean: Vec<V<S>>,
    /// The lower triangle of R, row by row.
    covariance: Vec<V<S>>,
    /// A flag that is 1 if the last bin updated and discounted R.
    discounted: V<S>,
    /// The product R F, for the last update.
    gain: Vec<V<S>>,
    /// The number of seasonal terms.
    seasonal: usize,
}

/// The mean f = F'a and the variance q = F'RF of the linear predictor.
#[derive(Clone, Copy)]
pub struct Projection<S: Simd> {
    pub f: V<S>,
    pub q: V<S>,
}

/// How an observation moves the state: `mean += R F shift`, and
/// `R = stretch (R - R F F' R shrink)`.
pub struct Correction<S: Simd> {
    /// The lanes that had an observation.
    pub lanes: Mask<S>,
    pub shift: V<S>,
    pub shrink: V<S>,
    pub stretch: V<S>,
    /// The variance that R is measured against.
    pub unit: V<S>,
}

impl<S: Simd> Filter<S> {
    /// Starts from a standard normal prior. The level comes first among the `terms`, and then the
    /// `seasonal` ones.
    pub fn new(zero: V<S>, terms: usize, seasonal: usize) -> Self {
        let mut covariance = Vec::with_capacity(terms * (terms + 1) / 2);
        for i in 0..terms {
            covariance.extend((0..=i).map(|j| zero.all(f64::from(i == j))));
        }
        Self {
            mean: vec![zero; terms],
            covariance,
            discounted: zero,
            gain: vec![zero; terms],
            seasonal,
        }
    }

    /// The linear predictor's mean and variance, for the regression vector `terms`.
    #[inline(always)]
    pub fn project(&self, terms: &[V<S>]) -> Projection<S> {
        let mut f = self.mean[0];
        for (&mean, &term) in self.mean[1..].iter().zip(&terms[1..]) {
            f += mean * term;
        }
        Projection {
            f,
            q: self.quadratic(terms, 0..terms.len()),
        }
    }

    /// The variance F'WF that one step of discounting adds.
    #[inline(always)]
    pub fn drift(&self, terms: &[V<S>], discounts: &Discounts<S>) -> V<S> {
        let done = self.discounted.gt(0.0);
        let Discounts {
            trend, seasonal, ..
        } = *discounts;
        self.covariance[0] * (1.0 - trend) / done.pick(1.0, trend)
            + self.quadratic(terms, 1..1 + self.seasonal) * (1.0 - seasonal)
                / done.pick(1.0, seasonal)
    }

    /// The quadratic form F'RF, over one block of the terms.
    #[inline(always)]
    fn quadratic(&self, terms: &[V<S>], block: std::ops::Range<usize>) -> V<S> {
        let mut sum = self.discounted.all(0.0);
        for i in block.clone() {
            let row = &self.covariance[i * (i + 1) / 2..][..=i];
            let mut inner = row[i] * terms[i] * 0.5;
            for (&entry, &term) in row[block.start..i].iter().zip(&terms[block.start..]) {
                inner += entry * term;
            }
            sum += inner * terms[i];
        }
        sum * 2.0
    }

    /// Updates and discounts `step.lanes`. The others move on with neither.
    #[inline(always)]
    pub fn update(&mut self, terms: &[V<S>], step: &Correction<S>, discounts: &Discounts<S>) {
        let lanes = step.lanes;
        self.discounted = lanes.then(1.0);
        if !lanes.any() {
            return;
        }
        let widest = self.set_gain(terms);

        let shift = lanes.then(step.shift);
        let shrink = lanes.then(step.shrink);
        let stretch = lanes.pick(step.stretch, 1.0);
        let widen = lanes & widest.lt(step.unit * WIDEST);
        let trend = stretch / widen.pick(discounts.trend, 1.0);
        let seasonal = stretch / widen.pick(discounts.seasonal, 1.0);

        for i in 0..terms.len() {
            self.mean[i] += self.gain[i] * shift;
            let scaled = self.gain[i] * shrink;
            let row = &mut self.covariance[i * (i + 1) / 2..][..=i];
            row[0] = (row[0] - scaled * self.gain[0]) * if i == 0 { trend } else { stretch };
            let factor = if i <= self.seasonal {
                seasonal
            } else {
                stretch
            };
            for (entry, &gain) in row[1..].iter_mut().zip(&self.gain[1..]) {
                *entry = (*entry - scaled * gain) * factor;
            }
        }
    }

    /// Sets the gain to R F, and returns the largest variance in R.
    #[inline(always)]
    fn set_gain(&mut self, terms: &[V<S>]) -> V<S> {
        let mut widest = self.discounted.all(0.0);
        for i in 0..terms.len() {
            let row = &self.covariance[i * (i + 1) / 2..][..=i];
            let mut sum = row[i] * terms[i];
            for j in 0..i {
                sum += row[j] * terms[j];
                self.gain[j] += row[j] * terms[i];
            }
            self.gain[i] = sum;
            widest = widest.max(row[i]);
        }
        widest
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact(
            self.mean
                .iter_mut()
                .chain(&mut self.covariance)
                .chain([&mut self.discounted]),
        );
    }
}

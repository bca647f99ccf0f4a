//! Covariates, as a multiplier exp(beta . x) on the profiles.
//!
//! A covariate enters as its distance from its usual value at that time of day and from its recent
//! mean, since the profiles hold whatever repeats daily and the level whatever drifts. beta solves
//! a ridge regression, by one Gauss-Seidel sweep a bin. The ridge is the square of the largest
//! distance seen, so units do not matter.

use super::full::Lesson;
use super::regression::dot;
use crate::lanes::{Mask, Simd, V, kernel};
use crate::model::Inputs;

/// Memories in days: of the regression and the usual values, and of the recent means.
const MEMORY_DAYS: f64 = 180.0;
const RECENT_DAYS: f64 = 5.0;
const LARGEST_LOG_EFFECT: f64 = 7.0;
/// In standard deviations: a larger error is taken on the log scale, and teaches less.
const OUTLIER: f64 = 3.0;
/// Visitors added to both sides of such an error's ratio.
const LOG_PAD: f64 = 0.1;

/// The covariates' learned effects, and the usual values that they are measured from.
#[derive(Clone)]
pub struct Covariates<S: Simd> {
    /// Log ratios per unit.
    pub beta: Vec<V<S>>,
    /// The largest distances seen, and the regression's discounted sums.
    pub swing: Vec<V<S>>,
    moment: Vec<V<S>>,
    pub gram: Vec<V<S>>,
    /// For each slot of the day its visits, then each covariate's usual value.
    pub usual: Vec<V<S>>,
    /// Each covariate's recent mean distance from its usual value.
    recent: Vec<V<S>>,
    /// The log effect of the recent means' moves, each at the beta of its time. So a new beta does
    /// not restate the past, which the level has already taken in.
    carried: V<S>,
    /// The regressors of the last multiplier.
    distance: Vec<V<S>>,
}

impl<S: Simd> Covariates<S> {
    /// `None` if the run has none.
    pub fn new(inputs: &Inputs<S>) -> Option<Self> {
        let terms = inputs.timeline.history.covariate_names.len();
        let zeros = |length: usize| vec![inputs.zero; length];
        let usual = zeros(inputs.timeline.common.week.slots * (terms + 1));
        let [beta, swing, moment, recent, distance] = [terms; 5].map(zeros);
        let gram = zeros(terms * terms);
        (terms > 0).then_some(Self {
            beta,
            swing,
            moment,
            gram,
            usual,
            recent,
            carried: inputs.zero,
            distance,
        })
    }

    fn usual_at(&self, inputs: &Inputs<S>, t: usize) -> std::ops::Range<usize> {
        let width = self.beta.len() + 1;
        let slot = inputs
            .timeline
            .common
            .week
            .slot_of_day(inputs.timeline.bins[t]);
        slot * width..(slot + 1) * width
    }

    /// The factor for bin `t`. It keeps that bin's regressors for [`Self::learn`].
    pub fn multiplier(&mut self, inputs: &Inputs<S>, t: usize) -> V<S> {
        kernel!(inputs.zero.simd, {
            let usual = &self.usual[self.usual_at(inputs, t)];
            for (which, distance) in self.distance.iter_mut().enumerate() {
                *distance = usual[0]
                    .gt(0.0)
                    .then(inputs.covariate(t, which) - usual[1 + which] - self.recent[which]);
            }
            (dot(&self.beta, &self.distance) + self.carried)
                .clamp(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT)
                .exp()
        })
    }

    /// Learns from the bin of the last multiplier, in the `known` lanes.
    pub fn learn(
        &mut self,
        inputs: &Inputs<S>,
        t: usize,
        known: Mask<S>,
        y: V<S>,
        lesson: &Lesson<S>,
    ) {
        kernel!(y.simd, {
            let week = &inputs.timeline.common.week;
            let keep = known.pick(1.0 - 1.0 / (MEMORY_DAYS * week.per_day as f64), 1.0);
            let gain = known.then(1.0 / week.memory(24.0 * RECENT_DAYS, RECENT_DAYS));
            self.carried = self.carried * keep + dot(&self.beta, &self.distance) * gain;
            for (recent, &distance) in self.recent.iter_mut().zip(&self.distance) {
                *recent += distance * gain;
            }
            self.regress(known, keep, y, lesson);

            // The usual values follow the bins that feed the profiles, with the same weight.
            let weight = known.then(lesson.weight);
            let at = self.usual_at(inputs, t);
            if let [visits, usual @ ..] = &mut self.usual[at] {
                *visits =
                    *visits * (1.0 - weight * (1.0 / (MEMORY_DAYS * week.group as f64))) + weight;
                let gain = weight / visits.max(1e-300);
                for (which, usual) in usual.iter_mut().enumerate() {
                    *usual = usual.toward(inputs.covariate(t, which) - self.recent[which], gain);
                }
            }
        })
    }

    #[inline(always)]
    fn regress(
        &mut self,
        known: Mask<S>,
        keep: V<S>,
        y: V<S>,
        &Lesson {
            usual,
            variance,
            trust,
            ..
        }: &Lesson<S>,
    ) {
        // The linear residual is unbiased for small counts. The log one reaches a large effect in
        // one step.
        let surprise = (y - usual).abs() / (variance.sqrt() + 1.0);
        let residual = surprise.lt(OUTLIER).pick(
            (y - usual) / (usual + 1e-9),
            ((y + LOG_PAD) / (usual + LOG_PAD)).ln(),
        );
        let precision =
            known.then(trust * OUTLIER / surprise.max(OUTLIER) * usual.square() / variance);
        let response = known.then(dot(&self.beta, &self.distance) + residual);
        let terms = self.beta.len();
        for (i, row) in self.gram.chunks_mut(terms).enumerate() {
            let weighted = precision * self.distance[i];
            self.swing[i] = self.swing[i].max(known.then(self.distance[i].abs()));
            self.moment[i] = keep * self.moment[i] + weighted * response;
            for (entry, &distance) in row.iter_mut().zip(&self.distance) {
                *entry = keep * *entry + weighted * distance;
            }
        }
        for (i, row) in self.gram.chunks(terms).enumerate() {
            let ridge = self.swing[i].square() + 1e-300;
            let step =
                (self.moment[i] - dot(row, &self.beta) - ridge * self.beta[i]) / (row[i] + ridge);
            self.beta[i] += known.then(step);
        }
    }

    /// Sets the moments to those whose solution is the present beta.
    pub fn settle_moments(&mut self) {
        for (i, row) in self.gram.chunks(self.beta.len()).enumerate() {
            self.moment[i] = dot(row, &self.beta) + self.swing[i].square() * self.beta[i];
        }
    }

    /// All of the state. The last regressors are left out, since each multiplier works them out
    /// again.
    pub fn fields(&mut self) -> impl Iterator<Item = &mut V<S>> {
        let Self {
            beta,
            swing,
            moment,
            gram,
            usual,
            recent,
            carried,
            ..
        } = self;
        [beta, swing, moment, gram, usual, recent]
            .into_iter()
            .flatten()
            .chain([carried])
    }
}

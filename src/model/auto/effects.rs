//! Holidays and covariates, as a multiplier exp(beta . x) on the profiles.
//!
//! A covariate enters as its distance from its usual value at that time of day, since the profiles
//! already hold whatever repeats daily. beta solves a ridge regression, by one Gauss-Seidel sweep a
//! bin. The ridge is the square of the largest distance seen, so units do not matter.

use super::profiles::Profiles;
use super::regression::{dot, soft_log};
use crate::lanes::{Mask, Simd, V, kernel};
use crate::model::Inputs;

const MEMORY_DAYS: f64 = 180.0;
const LARGEST_LOG_EFFECT: f64 = 7.0;

#[derive(Clone)]
pub struct Effects<S: Simd> {
    /// Log ratios per unit. On holidays there are two first: the day's level, and its likeness to a weekend.
    beta: Vec<V<S>>,
    swing: Vec<V<S>>,
    moment: Vec<V<S>>,
    gram: Vec<V<S>>,
    /// For each slot of the day its visits, then each covariate's usual value.
    usual: Vec<V<S>>,
    /// The regressors of the last multiplier.
    distance: Vec<V<S>>,
    holiday_terms: usize,
}

impl<S: Simd> Effects<S> {
    /// `None` if the run has neither.
    pub fn new(inputs: &Inputs<S>) -> Option<Self> {
        let (history, slots) = (&inputs.timeline.history, inputs.timeline.common.week.slots);
        let (covariates, holiday_terms) =
            (history.covariate_names.len(), if history.holidays.is_some() { 2 } else { 0 });
        let (terms, zeros) = (covariates + holiday_terms, |length: usize| vec![inputs.zero; length]);
        let usual = zeros(if covariates > 0 { slots * (covariates + 1) } else { 0 });
        let [beta, swing, moment, distance] = [terms; 4].map(zeros);
        (terms > 0).then(|| Self { beta, swing, moment, gram: zeros(terms * terms), usual, distance, holiday_terms })
    }

    fn usual_at(&self, inputs: &Inputs<S>, t: usize) -> std::ops::Range<usize> {
        let week = &inputs.timeline.common.week;
        let (width, slot) = (self.usual.len() / week.slots, week.slot_of_day(inputs.timeline.bins[t]));
        slot * width..(slot + 1) * width
    }

    pub fn multiplier(&mut self, inputs: &Inputs<S>, profiles: &Profiles<S>, t: usize) -> V<S> {
        kernel!(inputs.zero.simd, {
            let (week, holiday) = (&inputs.timeline.common.week, inputs.timeline.holiday[t]);
            let slot = week.slot(inputs.timeline.bins[t]);
            self.distance.fill(inputs.zero);
            if holiday {
                self.distance[0] = inputs.zero + 1.0;
            }
            if holiday && !week.is_weekend(slot) && week.slots > 1 {
                // Net of the two days' means, so that the first term is the whole change of level.
                let (at, [working_mean, weekend_mean]) = (slot % week.slots, profiles.type_mean);
                let weekend = (profiles.day[week.slots + at] + 1.0) / (weekend_mean + 1.0);
                self.distance[1] = soft_log(weekend * (working_mean + 1.0) / (profiles.day[at] + 1.0));
            }
            if let [visits, usual @ ..] = &self.usual[self.usual_at(inputs, t)] {
                for (which, (distance, &usual)) in self.distance[self.holiday_terms..].iter_mut().zip(usual).enumerate()
                {
                    *distance = visits.gt(0.0).then(inputs.covariate(t, which) - usual);
                }
            }
            dot(&self.beta, &self.distance).clamp(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT).exp()
        })
    }

    /// Learns from the bin of the last multiplier, in the `known` lanes.
    pub fn learn(&mut self, inputs: &Inputs<S>, t: usize, known: Mask<S>, y: V<S>, lesson: &super::full::Lesson<S>) {
        kernel!(y.simd, {
            let (week, terms, usual) = (&inputs.timeline.common.week, self.beta.len(), lesson.usual);
            // The linear residual is unbiased for small counts. The log one reaches a large effect in one step.
            let surprise = (y - usual).abs() / (lesson.variance.sqrt() + 1.0);
            let residual = surprise.lt(3.0).pick((y - usual) / (usual + 1e-9), ((y + 0.1) / (usual + 0.1)).ln());
            let precision = known.then(lesson.trust * 3.0 / surprise.max(3.0) * usual.square() / lesson.variance);
            let response = known.then(dot(&self.beta, &self.distance) + residual);
            let keep = known.pick(1.0 - 1.0 / (MEMORY_DAYS * week.per_day as f64), 1.0);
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
                let step = (self.moment[i] - dot(row, &self.beta) - ridge * self.beta[i]) / (row[i] + ridge);
                self.beta[i] += known.then(step);
            }
            // The usual values follow the bins that feed the profiles, with the same weight.
            let (at, weight) = (self.usual_at(inputs, t), known.then(lesson.weight));
            if let [visits, usual @ ..] = &mut self.usual[at] {
                *visits = *visits * (1.0 - weight * (1.0 / (MEMORY_DAYS * week.group as f64))) + weight;
                let gain = weight / visits.max(1e-300);
                for (which, usual) in usual.iter_mut().enumerate() {
                    *usual += (inputs.covariate(t, which) - *usual) * gain;
                }
            }
        })
    }

    /// The holiday's effect, then each covariate's.
    pub fn of_lane(&self, lane: usize) -> Vec<f64> {
        let holiday = self.beta.first().filter(|_| self.holiday_terms > 0);
        holiday.into_iter().chain(&self.beta[self.holiday_terms..]).map(|beta| beta.lanes()[lane]).collect()
    }

    pub fn fields(&mut self) -> impl Iterator<Item = &mut V<S>> {
        [&mut self.beta, &mut self.swing, &mut self.moment, &mut self.gram, &mut self.usual].into_iter().flatten()
    }
}

//! Calibrates the two tests to a series. Each side of each is scaled by its own fourth moment,
//! which answers to a heavy tail as well as to a wrong variance.

use crate::lanes::{Simd, V};
use crate::model::week::Week;

/// In days, and at least in bins, since a fourth moment needs many.
const MEMORY_DAYS: f64 = 14.0;
const LEAST_MEMORY: f64 = 200.0;
/// Bins' worth of trust in the model's own variance.
const PRIOR: f64 = 10.0;
/// In standard deviations.
const CLIP: f64 = 4.0;
/// The fourth moment of one side of a standard normal.
const NORMAL: f64 = 1.5;

/// How heavy each test's two tails have been in a series.
#[derive(Clone)]
pub struct Scale<S: Simd> {
    /// Discounted sums of fourth powers, by test and then below and above zero.
    fourth: [[V<S>; 2]; 2],
    weight: V<S>,
}

impl<S: Simd> Scale<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            fourth: [[zero; 2]; 2],
            weight: zero,
        }
    }

    /// Never below 1: no test is more sensitive than the model's variance says.
    #[inline(always)]
    pub fn of(&self, mut tests: [V<S>; 2]) -> [V<S>; 2] {
        let over_weight = 1.0 / (self.weight + PRIOR);
        for (test, [below, above]) in tests.iter_mut().zip(self.fourth) {
            *test = ((test.gt(0.0).pick(above, below) * (1.0 / NORMAL) + PRIOR) * over_weight)
                .max(1.0)
                .sqrt()
                .sqrt();
        }
        tests
    }

    /// `scales` are what [`Self::of`] gave for these tests. A `weight` of 0 learns nothing.
    #[inline(always)]
    pub fn learn(&mut self, week: &Week, tests: [V<S>; 2], scales: [V<S>; 2], weight: V<S>) {
        let keep = 1.0 - weight * (1.0 / week.memory(24.0 * MEMORY_DAYS, LEAST_MEMORY));
        self.weight = keep * self.weight + weight;
        for ((sums, test), scale) in self.fourth.iter_mut().zip(tests).zip(scales) {
            for (sum, size) in sums.iter_mut().zip([-test, test]) {
                *sum = keep * *sum + weight * size.clamp(0.0, scale * CLIP).square().square();
            }
        }
    }

    pub fn fields(&mut self) -> impl Iterator<Item = &mut V<S>> {
        self.fourth.iter_mut().flatten().chain([&mut self.weight])
    }
}

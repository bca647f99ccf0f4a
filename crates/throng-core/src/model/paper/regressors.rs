//! The regression vector F: a level, harmonics of the local clock, then any covariates and signals.
//!
//! The paper rotates the seasonal state at each step. With one discount over the whole block, a
//! fixed state and a rotating F are the same model, and F can follow the clock when it changes.

use crate::lanes::{Simd, V};
use crate::model::block::signal::MEMORY_SECONDS;
use crate::model::{Archive, Inputs};

/// F for the series of one block.
#[derive(Clone)]
pub struct Vector<S: Simd> {
    pub terms: Vec<V<S>>,
    /// Each covariate's centre and unit, which suit it to the prior's unit variance. A unit of 0
    /// means that it has not varied yet.
    scales: Vec<[V<S>; 2]>,
}

impl<S: Simd> Vector<S> {
    pub fn new(inputs: &Inputs<S>) -> Self {
        let timeline = inputs.timeline;
        let length = 1 + timeline.harmonics.terms + timeline.history.effect_names().len() + timeline.options.signals();
        Self {
            terms: vec![inputs.zero + 1.0; length],
            scales: vec![[inputs.zero; 2]; timeline.history.covariate_names.len()],
        }
    }

    /// Centres each covariate on the middle of its range in the training window.
    pub fn standardise(&mut self, inputs: &Inputs<S>) {
        let window = 0..inputs.timeline.trained.min(inputs.timeline.end);
        for (which, scale) in self.scales.iter_mut().enumerate() {
            let first = inputs.covariate(0, which);
            let values = window.clone().map(|t| inputs.covariate(t, which));
            let (low, high) = values.fold((first, first), |(low, high), value| (low.min(value), high.max(value)));
            *scale = [(low + high) * 0.5, high - low];
        }
    }

    /// Takes the first change of a covariate that was constant in training as its unit.
    #[inline(always)]
    pub fn settle_units(&mut self, inputs: &Inputs<S>, t: usize) {
        for (which, [centre, unit]) in self.scales.iter_mut().enumerate() {
            *unit = unit.gt(0.0).pick(*unit, (inputs.covariate(t, which) - *centre).abs());
        }
    }

    /// Sets the terms for the bin that is `horizon` ahead, where bin `t` is 1 ahead. Signals fade with the horizon.
    #[inline(always)]
    pub fn fill(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) {
        let timeline = inputs.timeline;
        let target = t + horizon - 1;
        let seasonal = timeline.harmonics.terms;
        let (waves, mut rest) = self.terms[1..].split_at_mut(seasonal);
        for (term, &wave) in waves.iter_mut().zip(&timeline.harmonics.waves[target * seasonal..]) {
            *term = inputs.zero.all(wave);
        }
        if timeline.history.holidays.is_some() {
            rest[0] = inputs.zero.all(f64::from(timeline.holiday[target]));
            rest = &mut rest[1..];
        }
        let (covariates, signals) = rest.split_at_mut(self.scales.len());
        for (which, (term, &[centre, unit])) in covariates.iter_mut().zip(&self.scales).enumerate() {
            let away = inputs.covariate(target, which) - centre;
            *term = away / unit.gt(0.0).pick(unit, away.abs().max(f64::MIN_POSITIVE));
        }
        for (which, term) in signals.iter_mut().enumerate() {
            let later = (horizon - 1) as f64 * timeline.history.clock.width.seconds() as f64;
            *term = inputs.signal(t, which) * libm::exp(-later / MEMORY_SECONDS);
        }
    }

    /// The holiday's and covariates' coefficients, each per unit as the user gave it.
    pub fn effects(&self, coefficients: &[V<S>], lane: usize) -> Vec<f64> {
        let holidays = std::iter::repeat_n(1.0, coefficients.len() - self.scales.len());
        let units = holidays.chain(self.scales.iter().map(|scale| scale[1].lanes()[lane]));
        units.zip(coefficients).map(|(unit, value)| if unit > 0.0 { value.lanes()[lane] / unit } else { 0.0 }).collect()
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact(self.scales.as_flattened_mut());
    }
}

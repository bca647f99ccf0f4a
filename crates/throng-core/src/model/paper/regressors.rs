//! The regression vector F: a level, harmonics of the local clock, then any covariates and signals.
//!
//! The paper rotates the seasonal state at each step. With one discount over the whole block, a
//! fixed state and a rotating F are the same model, and F can follow the clock when it changes.

use crate::lanes::{Simd, V};
use crate::model::block::signal::MEMORY_SECONDS;
use crate::model::{Archive, Inputs};

/// The regression vector F of each series in a block, for one bin at a time.
#[derive(Clone)]
pub struct RegressionVector<S: Simd> {
    pub terms: Vec<V<S>>,
    scales: Vec<CovariateScale<S>>,
}

/// A covariate's centre and unit, which suit it to the prior's unit variance.
#[derive(Clone, Copy)]
struct CovariateScale<S: Simd> {
    centre: V<S>,
    /// The unit, which is 0 while the covariate has not varied.
    unit: V<S>,
}

impl<S: Simd> RegressionVector<S> {
    pub fn new(inputs: &Inputs<S>) -> Self {
        let timeline = inputs.timeline;
        let length = 1
            + timeline.harmonics.terms
            + timeline.history.effect_names().len()
            + timeline.options.signals();
        Self {
            terms: vec![inputs.zero + 1.0; length],
            scales: vec![
                CovariateScale {
                    centre: inputs.zero,
                    unit: inputs.zero
                };
                timeline.history.covariate_names.len()
            ],
        }
    }

    /// Centres each covariate on the middle of its range in the training window.
    pub fn standardise(&mut self, inputs: &Inputs<S>) {
        for (which, scale) in self.scales.iter_mut().enumerate() {
            let mut low = inputs.covariate(0, which);
            let mut high = low;
            for t in inputs.timeline.training_bins() {
                let value = inputs.covariate(t, which);
                low = low.min(value);
                high = high.max(value);
            }
            *scale = CovariateScale {
                centre: (low + high) * 0.5,
                unit: high - low,
            };
        }
    }

    /// Takes the first change of a covariate that was constant in training as its unit.
    #[inline(always)]
    pub fn settle_units(&mut self, inputs: &Inputs<S>, t: usize) {
        for (which, CovariateScale { centre, unit }) in self.scales.iter_mut().enumerate() {
            *unit = unit
                .gt(0.0)
                .pick(*unit, (inputs.covariate(t, which) - *centre).abs());
        }
    }

    /// Sets the terms for the bin that is `horizon` ahead, where bin `t` is 1 ahead. Signals fade
    /// with the horizon.
    #[inline(always)]
    pub fn fill(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) {
        let timeline = inputs.timeline;
        let target = t + horizon - 1;
        let seasonal = timeline.harmonics.terms;

        let (waves, mut rest) = self.terms[1..].split_at_mut(seasonal);
        for (term, &wave) in waves
            .iter_mut()
            .zip(&timeline.harmonics.waves[target * seasonal..])
        {
            *term = inputs.zero.all(wave);
        }

        if timeline.history.holidays.is_some() {
            rest[0] = inputs.zero.all(f64::from(timeline.holiday[target]));
            rest = &mut rest[1..];
        }

        let (covariates, signals) = rest.split_at_mut(self.scales.len());
        for (which, (term, &CovariateScale { centre, unit })) in
            covariates.iter_mut().zip(&self.scales).enumerate()
        {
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
        let units = holidays.chain(self.scales.iter().map(|scale| scale.unit.lanes()[lane]));

        let mut effects = Vec::with_capacity(coefficients.len());
        for (coefficient, unit) in coefficients.iter().zip(units) {
            effects.push(if unit > 0.0 {
                coefficient.lanes()[lane] / unit
            } else {
                0.0
            });
        }
        effects
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact(
            self.scales
                .iter_mut()
                .flat_map(|scale| [&mut scale.centre, &mut scale.unit]),
        );
    }
}

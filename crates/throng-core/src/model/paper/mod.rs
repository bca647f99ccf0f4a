//! The model of Pherwani, Hass and Yanchenko (GeoAnomalies 2024), as PyBATS 0.0.5 computes it.

mod conjugate;
mod family;
mod filter;
mod forecast;
mod regressors;
mod tune;

use conjugate::{Beta, Gamma, LARGEST_Q, LEAST_Q};
pub use family::choose_family;
use filter::{Correction, Discounts, Filter, Projection};
use forecast::{Forecast, Prior};
use regressors::RegressionVector;

use super::{Archive, ChosenDiscounts, Description, Family, Inputs, Model};
use crate::lanes::{Mask, Simd, V, kernel};

/// The least variance of a normal family. On a constant series it would decay to underflow. Scaling
/// it moves no mean.
const LEAST_VARIANCE: f64 = 1e-12;

/// The paper's model of one block of series, which are all of one family.
#[derive(Clone)]
pub struct Paper<S: Simd> {
    family: Family,
    discounts: Discounts<S>,
    /// The error by which the discounts were chosen, or NaN if there was no choice to make.
    training_mae: V<S>,
    vector: RegressionVector<S>,
    /// The filter of whether anybody comes, which only the gated families use.
    gate: Filter<S>,
    /// The filter of how many come.
    amount: Filter<S>,
    /// A normal family's degrees of freedom.
    freedom: V<S>,
    /// A normal family's estimate of the observation variance.
    variance: V<S>,
    /// The terms of the holiday and of the covariates.
    effects: std::ops::Range<usize>,
}

/// What `--propagate-variance` adds to the variances of the two linear predictors.
struct AddedVariance<S: Simd> {
    amount: V<S>,
    gate: V<S>,
}

impl<S: Simd> Paper<S> {
    pub fn new(family: Family, inputs: &Inputs<S>) -> Self {
        let one = inputs.zero + 1.0;
        let seasonal = inputs.timeline.harmonics.terms;
        let vector = RegressionVector::new(inputs);
        let filter = Filter::new(inputs.zero, vector.terms.len(), seasonal);
        Self {
            family,
            discounts: [one; 3].into(),
            training_mae: one,
            vector,
            gate: filter.clone(),
            amount: filter,
            freedom: one,
            variance: one,
            effects: 1 + seasonal..1 + seasonal + inputs.timeline.history.effect_names().len(),
        }
    }

    /// The variance that is added over a horizon. PyBATS does not rotate W with the state, so F is
    /// that of the first bin ahead.
    #[inline(always)]
    fn added_variance(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> AddedVariance<S> {
        if horizon == 1 || !inputs.timeline.options.paper.propagate_variance {
            return AddedVariance {
                amount: inputs.zero,
                gate: inputs.zero,
            };
        }

        self.vector.fill(inputs, t, 1);
        let terms = &self.vector.terms;
        let steps = (horizon - 1) as f64;
        AddedVariance {
            amount: self.amount.drift(terms, &self.discounts) * steps,
            gate: self.gate.drift(terms, &self.discounts) * steps,
        }
    }

    /// The prior of how many come, in the bin that the regression vector is filled for.
    #[inline(always)]
    fn amount_prior(&self, added_variance: V<S>) -> Prior<S> {
        let Projection { f, q } = self.amount.project(&self.vector.terms);
        let q = q + added_variance;
        if self.family.is_normal() {
            let q = q.max(0.0) + self.variance;
            Prior {
                f,
                q,
                first: self.freedom,
                second: q.sqrt(),
            }
        } else {
            let q = (q / self.discounts.noise).clamp(LEAST_Q, LARGEST_Q);
            let Gamma { shape, scale } = conjugate::gamma(f, q);
            Prior {
                f,
                q,
                first: shape,
                second: scale,
            }
        }
    }

    /// The prior of whether anybody comes, in the bin that the regression vector is filled for.
    #[inline(always)]
    fn gate_prior(&self, added_variance: V<S>) -> Prior<S> {
        let Projection { f, q } = self.gate.project(&self.vector.terms);
        let q = (q + added_variance).clamp(LEAST_Q, LARGEST_Q);
        let Beta { alpha, beta } = conjugate::beta(f, q);
        Prior {
            f,
            q,
            first: alpha,
            second: beta,
        }
    }

    /// Updates a normal family's variance with the count `y`, and returns the amount's step.
    #[inline(always)]
    fn normal_step(&mut self, lanes: Mask<S>, y: V<S>, prior: &Prior<S>) -> Correction<S> {
        let error = y - prior.f;
        let over_q = 1.0 / prior.q;
        let stretch = ((self.freedom + error * error * over_q) / (self.freedom + 1.0))
            .max(LEAST_VARIANCE / self.variance);
        let step = Correction {
            lanes,
            shift: error * over_q,
            shrink: over_q,
            stretch,
            unit: self.variance,
        };

        self.variance = lanes.pick(self.variance * stretch, self.variance);
        self.freedom = lanes.pick((self.freedom + 1.0) * self.discounts.noise, self.freedom);
        step
    }
}

impl<S: Simd> Model<S> for Paper<S> {
    type Forecast = Forecast<S>;

    fn train(&mut self, inputs: &Inputs<S>) {
        self.vector.standardise(inputs);
        let tuned = tune::choose(inputs, self.family, |discounts| Self {
            discounts,
            ..self.clone()
        });
        self.discounts = tuned.discounts;
        self.training_mae = tuned.mae;
    }

    fn predict(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> Forecast<S> {
        kernel!(inputs.zero.simd, {
            let added = self.added_variance(inputs, t, horizon);
            self.vector.fill(inputs, t, horizon);
            let amount = self.amount_prior(added.amount);
            let gate = if self.family.is_gated() {
                Some(self.gate_prior(added.gate))
            } else {
                None
            };
            Forecast {
                normal: self.family.is_normal(),
                gate,
                amount,
            }
        })
    }

    fn observe(&mut self, inputs: &Inputs<S>, t: usize, y: V<S>, expected: &Forecast<S>) {
        kernel!(y.simd, {
            self.vector.settle_units(inputs, t);
            self.vector.fill(inputs, t, 1);

            let mut lanes = y.known();
            let mut shift = 0.0;
            if let Some(gate) = &expected.gate {
                self.gate
                    .update(&self.vector.terms, &gate.gate_step(y), &self.discounts);
                // A zero says nothing of how many come when anybody does.
                lanes = y.gt(0.0);
                shift = 1.0;
            }

            let step = if self.family.is_normal() {
                self.normal_step(lanes, y, &expected.amount)
            } else {
                expected.amount.poisson_step(lanes, y - shift)
            };
            self.amount
                .update(&self.vector.terms, &step, &self.discounts);
        })
    }

    fn archive(&mut self, archive: &mut Archive<S>) {
        let Discounts {
            trend,
            seasonal,
            noise,
        } = &mut self.discounts;
        archive.exact([
            trend,
            seasonal,
            noise,
            &mut self.training_mae,
            &mut self.freedom,
            &mut self.variance,
        ]);
        self.vector.archive(archive);
        self.amount.archive(archive);
        if self.family.is_gated() {
            self.gate.archive(archive);
        }
    }

    fn describe(&self, lane: usize) -> Description {
        let trend = self.discounts.trend.lanes()[lane];
        let seasonal = self.discounts.seasonal.lanes()[lane];
        let noise = self.discounts.noise.lanes()[lane];
        let is_normal = self.family.is_normal();
        let mae = self.training_mae.lanes()[lane];
        Description {
            family: self.family.name(),
            discounts: ChosenDiscounts {
                trend: Some(trend),
                seasonal: Some(seasonal),
                random_effect: (!is_normal).then_some(noise),
                variance: is_normal.then_some(noise),
            },
            training_mae: (!mae.is_nan()).then_some(mae),
            effects: self
                .vector
                .effects(&self.amount.mean[self.effects.clone()], lane),
            sparse: false,
        }
    }
}

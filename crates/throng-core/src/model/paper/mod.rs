//! The model of Pherwani, Hass and Yanchenko (GeoAnomalies 2024), as PyBATS 0.0.5 computes it.

mod conjugate;
mod family;
mod filter;
mod forecast;
mod regressors;
mod tune;

pub use family::choose_family;

use super::{Archive, Description, Family, Inputs, Model};
use crate::lanes::{Mask, Simd, V, kernel};
use conjugate::VARIANCES;
use filter::{Correction, Discounts, Filter};
use forecast::{Forecast, Prior};

/// On a constant series the normal's variance would decay to underflow. Scaling it moves no mean.
const LEAST_VARIANCE: f64 = 1e-12;

/// The paper's model of one block of series, which are all of one family.
#[derive(Clone)]
pub struct Paper<S: Simd> {
    family: Family,
    discounts: Discounts<S>,
    training_mae: V<S>,
    vector: regressors::Vector<S>,
    /// Whether anybody comes, in the gated families; and how many.
    gate: Filter<S>,
    amount: Filter<S>,
    /// The normal's degrees of freedom and variance estimate.
    freedom: V<S>,
    variance: V<S>,
    effects: std::ops::Range<usize>,
}

impl<S: Simd> Paper<S> {
    pub fn new(family: Family, inputs: &Inputs<S>) -> Self {
        let one = inputs.zero + 1.0;
        let seasonal = inputs.timeline.harmonics.terms;
        let vector = regressors::Vector::new(inputs);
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

    /// What `--propagate-variance` adds to the amount's variance and to the gate's. PyBATS does not
    /// rotate W with the state, so F is that of the first bin ahead.
    #[inline(always)]
    fn added_variance(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> [V<S>; 2] {
        if horizon == 1 || !inputs.timeline.options.paper.propagate_variance {
            return [inputs.zero; 2];
        }
        self.vector.fill(inputs, t, 1);
        let terms = &self.vector.terms;
        let steps = (horizon - 1) as f64;
        [self.amount.drift(terms, &self.discounts) * steps, self.gate.drift(terms, &self.discounts) * steps]
    }

    #[inline(always)]
    fn normal_step(&mut self, lanes: Mask<S>, y: V<S>, prior: &Prior<S>) -> Correction<S> {
        let error = y - prior.f;
        let over_q = 1.0 / prior.q;
        let stretch =
            ((self.freedom + error * error * over_q) / (self.freedom + 1.0)).max(LEAST_VARIANCE / self.variance);
        let step = Correction { lanes, shift: error * over_q, shrink: over_q, stretch, unit: self.variance };
        self.variance = lanes.pick(self.variance * stretch, self.variance);
        self.freedom = lanes.pick((self.freedom + 1.0) * self.discounts.noise, self.freedom);
        step
    }
}

impl<S: Simd> Model<S> for Paper<S> {
    type Forecast = Forecast<S>;

    fn train(&mut self, inputs: &Inputs<S>) {
        self.vector.standardise(inputs);
        let tuned = tune::choose(inputs, self.family, |discounts| Self { discounts, ..self.clone() });
        self.discounts = tuned.discounts;
        self.training_mae = tuned.mae;
    }

    fn predict(&mut self, inputs: &Inputs<S>, t: usize, horizon: usize) -> Forecast<S> {
        kernel!(inputs.zero.simd, {
            let added = self.added_variance(inputs, t, horizon);
            self.vector.fill(inputs, t, horizon);
            let (f, q) = self.amount.project(&self.vector.terms);
            let q = q + added[0];
            let amount = if self.family.is_normal() {
                let q = q.max(0.0) + self.variance;
                Prior { f, q, first: self.freedom, second: q.sqrt() }
            } else {
                let q = (q / self.discounts.noise).clamp(VARIANCES.0, VARIANCES.1);
                let (first, second) = conjugate::gamma(f, q);
                Prior { f, q, first, second }
            };
            let mut gate = None;
            if self.family.is_gated() {
                let (f, q) = self.gate.project(&self.vector.terms);
                let q = (q + added[1]).clamp(VARIANCES.0, VARIANCES.1);
                let (first, second) = conjugate::beta(f, q);
                gate = Some(Prior { f, q, first, second });
            }
            Forecast { normal: self.family.is_normal(), gate, amount }
        })
    }

    fn observe(&mut self, inputs: &Inputs<S>, t: usize, y: V<S>, expected: &Forecast<S>) {
        kernel!(y.simd, {
            self.vector.settle_units(inputs, t);
            self.vector.fill(inputs, t, 1);
            let mut lanes = y.known();
            let mut shift = 0.0;
            if let Some(gate) = &expected.gate {
                self.gate.update(&self.vector.terms, &gate.gate_step(y), &self.discounts);
                (lanes, shift) = (y.gt(0.0), 1.0);
            }
            let step = match self.family.is_normal() {
                true => self.normal_step(lanes, y, &expected.amount),
                false => expected.amount.poisson_step(lanes, y - shift),
            };
            self.amount.update(&self.vector.terms, &step, &self.discounts);
        })
    }

    fn archive(&mut self, archive: &mut Archive<S>) {
        let Discounts { trend, seasonal, noise } = &mut self.discounts;
        archive.exact([trend, seasonal, noise, &mut self.training_mae, &mut self.freedom, &mut self.variance]);
        self.vector.archive(archive);
        self.amount.archive(archive);
        if self.family.is_gated() {
            self.gate.archive(archive);
        }
    }

    fn describe(&self, lane: usize) -> Description {
        let Discounts { trend, seasonal, noise } = self.discounts;
        let [trend, seasonal, noise, mae] =
            [trend, seasonal, noise, self.training_mae].map(|value| Some(value.lanes()[lane]));
        let normal = self.family.is_normal();
        Description {
            family: self.family.name(),
            discounts: [trend, seasonal, noise.filter(|_| !normal), noise.filter(|_| normal)],
            training_mae: mae.filter(|mae| !mae.is_nan()),
            effects: self.vector.effects(&self.amount.mean[self.effects.clone()], lane),
            sparse: false,
        }
    }
}

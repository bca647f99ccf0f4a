//! The model of Pherwani, Hass and Yanchenko (GeoAnomalies 2024), as PyBATS 0.0.5 computes it.

mod conjugate;
mod filter;
mod options;
mod regressors;
mod tune;

pub use options::{Discount, Family, PaperOptions, Season, Tuning};
pub use regressors::Regressors;

use super::dist::special::Polygamma;
use super::dist::{Answer, NegativeBinomial, Predictive, Question, Student};
use super::{Absent, Archive, Description, Inputs, Model, Timeline, Value};
use crate::lanes::{Mask, Simd, V, kernel};
use conjugate::VARIANCES;
use filter::{Correction, Filter};

/// logit(0.975). A gate that is this sure of a visit does not learn from one.
const SURE: f64 = 3.663_561_646_129_646;
/// PyBATS's limits on the posterior's mean and variance.
const LARGEST_GATE_MEAN: f64 = 8.0;
const POSTERIOR_VARIANCES: (f64, f64) = (1e-6, 16.0);
/// On a constant series the normal's variance would decay to underflow. Scaling it moves no mean.
const LEAST_VARIANCE: f64 = 1e-12;

/// The family for a series with these counts. Zeros that absent rows stand for are left out.
pub fn choose_family(timeline: &Timeline, counts: impl Iterator<Item = Value>) -> Family {
    if let Some(family) = timeline.options.paper.family {
        return family;
    }
    let window = timeline.trained.min(timeline.end);
    let has_zeros = timeline.options.absent == Absent::Zero;
    let mut observed = (0..window).filter(|&t| has_zeros && !timeline.is_missing(t)).count();
    let mut total = 0.0;
    let mut occupied = 0;
    for count in counts.filter(|count| (count.t as usize) < window && !timeline.is_missing(count.t as usize)) {
        if count.value.is_nan() {
            observed -= usize::from(has_zeros);
        } else {
            observed += usize::from(!has_zeros);
            total += count.value;
            occupied += usize::from(count.value > 0.0);
        }
    }
    match (total > 50.0 * observed as f64, (observed - occupied) * 100 >= observed * 15) {
        (true, false) => Family::Dlm,
        (true, true) => Family::Dlmm,
        (false, false) => Family::Poisson,
        (false, true) => Family::Dcmm,
    }
}

/// Each series' three discount factors. At 1 nothing is forgotten.
#[derive(Clone, Copy)]
pub struct Discounts<S: Simd> {
    trend: V<S>,
    seasonal: V<S>,
    /// The variance's discount in a normal family, and the random effect's in the others.
    noise: V<S>,
}

impl<S: Simd> From<[V<S>; 3]> for Discounts<S> {
    fn from([trend, seasonal, noise]: [V<S>; 3]) -> Self {
        Self { trend, seasonal, noise }
    }
}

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

/// The prior mean and variance of a linear predictor, and the conjugate prior's two parameters.
#[derive(Clone, Copy)]
struct Prior<S: Simd> {
    f: V<S>,
    q: V<S>,
    first: V<S>,
    second: V<S>,
}

/// One bin's priors. They give its distribution, and the update needs them again.
#[derive(Clone, Copy)]
pub struct Forecast<S: Simd> {
    normal: bool,
    /// Its parameters are the beta's.
    gate: Option<Prior<S>>,
    /// Its parameters are the gamma's shape and scale, or the t's freedom and scale.
    amount: Prior<S>,
}

/// Evaluates `$body` on the forecast's distribution, whichever type that has.
macro_rules! on_distribution {
    ($forecast:expr, |$name:ident| $body:expr) => {{
        let Prior { f, first, second, .. } = $forecast.amount;
        let mut gate = None;
        if let Some(beta) = &$forecast.gate {
            gate = Some(beta.first / (beta.first + beta.second));
        }
        if $forecast.normal {
            let $name = Student { centre: f, scale: second, freedom: first, gate: gate.unwrap_or(f.all(1.0)) };
            $body
        } else {
            let $name = NegativeBinomial { shape: first, scale: second, gate };
            $body
        }
    }};
}

impl<S: Simd> Predictive<S> for Forecast<S> {
    #[inline(always)]
    fn mean(&self) -> V<S> {
        on_distribution!(self, |distribution| distribution.mean())
    }

    #[inline(always)]
    fn variance(&self) -> V<S> {
        on_distribution!(self, |distribution| distribution.variance())
    }

    #[inline(always)]
    fn answer(&self, question: &Question<S>, quantiles: &mut [V<S>]) -> Answer<S> {
        on_distribution!(self, |distribution| distribution.answer(question, quantiles))
    }
}

impl<S: Simd> Paper<S> {
    pub fn new(family: Family, inputs: &Inputs<S>) -> Self {
        let one = inputs.zero + 1.0;
        let seasonal = inputs.timeline.regressors.seasonal;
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

impl<S: Simd> Prior<S> {
    /// The step to a posterior mean and variance of the linear predictor.
    #[inline(always)]
    fn step_to(&self, lanes: Mask<S>, f: V<S>, q: V<S>) -> Correction<S> {
        let over_q = 1.0 / self.q;
        let one = f.all(1.0);
        let q = q.clamp(POSTERIOR_VARIANCES.0, POSTERIOR_VARIANCES.1);
        Correction { lanes, shift: (f - self.f) * over_q, shrink: (1.0 - q * over_q) * over_q, stretch: one, unit: one }
    }

    /// Adding 1 to a beta parameter x adds 1/x to its digamma and takes 1/x^2 from its trigamma.
    #[inline(always)]
    fn gate_step(&self, y: V<S>) -> Correction<S> {
        let visited = y.gt(0.0);
        let change = 1.0 / visited.pick(self.first, -self.second);
        let lanes = y.eq(0.0) | (visited & (self.f - self.q.sqrt()).lt(SURE));
        self.step_to(lanes, (self.f + change).clamp(-LARGEST_GATE_MEAN, LARGEST_GATE_MEAN), self.q - change * change)
    }

    #[inline(always)]
    fn poisson_step(&self, lanes: Mask<S>, y: V<S>) -> Correction<S> {
        let at = Polygamma::at(self.first + lanes.then(y));
        self.step_to(lanes, (at.shifted * self.second / (self.second + 1.0)).ln() + at.rest, at.trigamma)
    }
}

impl<S: Simd> Model<S> for Paper<S> {
    type Forecast = Forecast<S>;

    fn train(&mut self, inputs: &Inputs<S>) {
        self.vector.standardise(inputs);
        (self.discounts, self.training_mae) = tune::choose(self, inputs);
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

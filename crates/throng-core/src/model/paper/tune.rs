//! Chooses each series' discounts by the one-step error of the median over the training window.

use super::filter::Discounts;
use crate::lanes::{Simd, V, kernel};
use crate::model::dist::{Predictive, Probability, Question};
use crate::model::{Discount, Family, Inputs, Model, Tuning};

const MOST_SWEEPS: usize = 3;

/// One value for each discount, in the order in which a sweep varies them: trend, seasonal, noise.
type EachDiscount<T> = [T; 3];

/// The paper's own discounts, nearest to which the search starts.
const USUAL: EachDiscount<f64> = [0.97, 0.994, 0.9];

/// The discounts that each series was given.
pub struct Tuned<S: Simd> {
    pub discounts: Discounts<S>,
    /// Their one-step MAE over the training window, or NaN if there was no choice to make.
    pub mae: V<S>,
}

/// Picks each lane's discounts from the options' candidates. `untrained` makes a model that has
/// seen no bin.
pub fn choose<S: Simd, M: Model<S>>(
    inputs: &Inputs<S>,
    family: Family,
    untrained: impl Fn(Discounts<S>) -> M,
) -> Tuned<S> {
    let options = &inputs.timeline.options.paper;
    let zero = inputs.zero;
    let noise = if family.is_normal() {
        &options.variance_discount
    } else {
        &options.random_effect_discount
    };
    let candidates: EachDiscount<&[Discount]> =
        [&options.trend_discount, &options.seasonal_discount, noise];

    let start = std::array::from_fn(|which| zero.all(nearest(candidates[which], USUAL[which])));
    if candidates.iter().all(|list| list.len() == 1) {
        return Tuned {
            discounts: start.into(),
            mae: zero.all(f64::NAN),
        };
    }

    let mut search = DiscountSearch {
        untrained,
        inputs,
        best: start,
        mae: zero.all(f64::INFINITY),
    };
    if options.tune == Some(Tuning::Search) {
        search.try_one_at_a_time(candidates);
    } else {
        search.try_every_combination(candidates);
    }
    Tuned {
        discounts: search.best.into(),
        mae: search.mae,
    }
}

/// The candidate that is nearest to `usual`.
fn nearest(candidates: &[Discount], usual: f64) -> f64 {
    let values = candidates.iter().map(|&discount| f64::from(discount));
    values
        .min_by(|a, b| (a - usual).abs().total_cmp(&(b - usual).abs()))
        .unwrap_or(usual)
}

/// The best discounts that each lane has tried so far, and their error.
struct DiscountSearch<'a, S: Simd, F> {
    untrained: F,
    inputs: &'a Inputs<'a, S>,
    best: EachDiscount<V<S>>,
    mae: V<S>,
}

impl<S: Simd, M: Model<S>, F: Fn(Discounts<S>) -> M> DiscountSearch<'_, S, F> {
    /// Searches by coordinate descent, until a sweep improves no lane.
    fn try_one_at_a_time(&mut self, candidates: EachDiscount<&[Discount]>) {
        self.try_out(self.best);
        for _ in 0..MOST_SWEEPS {
            let before = self.mae;
            self.sweep(candidates);
            // A sweep that improves no lane would be repeated exactly, so stopping changes no lane.
            if !self.mae.lt(before).any() {
                break;
            }
        }
    }

    /// Tries each value of each discount, with the other two at their best so far.
    fn sweep(&mut self, candidates: EachDiscount<&[Discount]>) {
        for (which, list) in candidates.into_iter().enumerate() {
            for &discount in list {
                let mut candidate = self.best;
                candidate[which] = self.inputs.zero.all(discount.into());
                let is_new = !candidate[which].eq(self.best[which]);
                if is_new.any() {
                    self.try_out(candidate);
                }
            }
        }
    }

    fn try_every_combination(&mut self, [trends, seasonals, noises]: EachDiscount<&[Discount]>) {
        let zero = self.inputs.zero;
        for &trend in trends {
            for &seasonal in seasonals {
                for &noise in noises {
                    self.try_out(
                        [trend, seasonal, noise].map(|discount| zero.all(discount.into())),
                    );
                }
            }
        }
    }

    /// Keeps the candidate in the lanes where it is strictly better, so the first wins a tie.
    fn try_out(&mut self, candidate: EachDiscount<V<S>>) {
        let inputs = self.inputs;
        let mut model = (self.untrained)(candidate.into());
        kernel!(inputs.zero.simd, {
            let mae = training_mae(&mut model, inputs);
            let better = mae.lt(self.mae);
            self.mae = better.pick(mae, self.mae);
            for (best, candidate) in self.best.iter_mut().zip(candidate) {
                *best = better.pick(candidate, *best);
            }
        })
    }
}

/// Runs a model through the training window, and returns the MAE of its one-step medians.
#[inline(always)]
fn training_mae<S: Simd>(model: &mut impl Model<S>, inputs: &Inputs<S>) -> V<S> {
    let zero = inputs.zero;
    let question = Question {
        levels: &[Probability::for_one_use(zero + 0.5)],
        observed: zero.all(f64::NAN),
        wants_p_zero: false,
    };

    let mut total = zero;
    let mut seen = zero;
    let mut median = [zero];
    for t in inputs.timeline.training_bins() {
        let forecast = model.predict(inputs, t, 1);
        let y = inputs.count(t);
        forecast.answer(&question, &mut median);
        total += (y - median[0]).abs().max(0.0);
        seen += y.known().then(1.0);
        model.observe(inputs, t, y, &forecast);
    }
    total / seen.max(1.0)
}

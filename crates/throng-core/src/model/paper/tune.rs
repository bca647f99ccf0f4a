//! Chooses each series' discounts by the one-step error of the median over the training window.

use super::Paper;
use super::filter::Discounts;
use crate::lanes::{Simd, V, kernel};
use crate::model::dist::{Predictive, Probability, Question};
use crate::model::{Discount, Inputs, Model, Tuning};

const MOST_SWEEPS: usize = 3;
/// Where the search starts: the paper's own values.
const USUAL: [f64; 3] = [0.97, 0.994, 0.9];

struct DiscountSearch<'a, S: Simd> {
    untrained: &'a Paper<S>,
    inputs: &'a Inputs<'a, S>,
    best: [V<S>; 3],
    error: V<S>,
}

/// The chosen discounts, with their MAE if there was a choice to make.
pub fn choose<S: Simd>(untrained: &Paper<S>, inputs: &Inputs<S>) -> (Discounts<S>, V<S>) {
    let options = &inputs.timeline.options.paper;
    let zero = inputs.zero;
    let noise = if untrained.family.is_normal() { &options.variance_discount } else { &options.random_effect_discount };
    let lists = [&options.trend_discount, &options.seasonal_discount, noise];
    let lanes = |discount: &Discount| zero.all((*discount).into());
    let nearest = |which: usize| {
        let distance = |discount: &&Discount| (f64::from(**discount) - USUAL[which]).abs();
        lists[which].iter().min_by(|a, b| distance(a).total_cmp(&distance(b))).map_or(zero.all(USUAL[which]), lanes)
    };
    let mut search = DiscountSearch { untrained, inputs, best: [0, 1, 2].map(nearest), error: zero.all(f64::INFINITY) };
    if lists.iter().all(|list| list.len() == 1) {
        return (search.best.into(), zero.all(f64::NAN));
    }
    if options.tune == Some(Tuning::Search) {
        search.try_out(search.best);
        // A sweep that improves no lane would be repeated exactly, so stopping changes no lane.
        for _ in 0..MOST_SWEEPS {
            let before = search.error;
            for (which, list) in lists.iter().enumerate() {
                for discount in *list {
                    let mut candidate = search.best;
                    candidate[which] = lanes(discount);
                    if (!candidate[which].eq(search.best[which])).any() {
                        search.try_out(candidate);
                    }
                }
            }
            if !search.error.lt(before).any() {
                break;
            }
        }
    } else {
        for trend in lists[0] {
            for seasonal in lists[1] {
                lists[2].iter().for_each(|noise| search.try_out([trend, seasonal, noise].map(lanes)));
            }
        }
    }
    (search.best.into(), search.error)
}

impl<S: Simd> DiscountSearch<'_, S> {
    /// Keeps the candidate in the lanes where it is strictly better, so the first wins a tie.
    fn try_out(&mut self, candidate: [V<S>; 3]) {
        let inputs = self.inputs;
        let zero = self.inputs.zero;
        let mut model = Paper { discounts: candidate.into(), ..self.untrained.clone() };
        kernel!(zero.simd, {
            let question = Question {
                levels: &[Probability::for_one_use(zero + 0.5)],
                observed: zero.all(f64::NAN),
                wants_p_zero: false,
            };
            let mut total = zero;
            let mut seen = zero;
            let mut median = [zero];
            for t in 0..inputs.timeline.trained.min(inputs.timeline.end) {
                let forecast = model.predict(inputs, t, 1);
                let y = inputs.count(t);
                forecast.answer(&question, &mut median);
                total += (y - median[0]).abs().max(0.0);
                seen += y.known().then(1.0);
                model.observe(inputs, t, y, &forecast);
            }
            let error = total / seen.max(1.0);
            let better = error.lt(self.error);
            self.error = better.pick(error, self.error);
            for (best, candidate) in self.best.iter_mut().zip(candidate) {
                *best = better.pick(candidate, *best);
            }
        })
    }
}

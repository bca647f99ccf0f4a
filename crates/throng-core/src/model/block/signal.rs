//! Turns the counts of a parent or of neighbours into a covariate: how far they have just run
//! above or below their own daily shape.

use super::{Archive, Inputs};
use crate::lanes::{Simd, V, kernel};

/// The time in which a surprise fades over the horizon. It is remembered for half as long.
pub const MEMORY_SECONDS: f64 = 3600.0;
/// The days that the daily shape remembers.
const SHAPE_DAYS: f64 = 7.0;
const MOST_SLOTS: usize = 48;
/// Counts added to both sides of the ratio, so that a lone visitor next door is little news.
const PAD: f64 = 2.0;

/// One signal's daily shape, with discounted sums of what it has just had and of what that shape
/// expected.
#[derive(Clone)]
pub struct Signal<S: Simd> {
    /// The usual count in each slot of the day.
    usual: Vec<V<S>>,
    /// The number of bins behind each usual count.
    weight: Vec<V<S>>,
    seen: V<S>,
    expected: V<S>,
    /// A flag that is 1 from the series' own first visitor. An update knows nothing of a new
    /// series' signal before then, so a full run does not use it either.
    started: V<S>,
}

impl<S: Simd> Signal<S> {
    pub fn new(inputs: &Inputs<S>) -> Self {
        let zero = inputs.zero;
        let slots = inputs.timeline.per_day.min(MOST_SLOTS);
        Self {
            usual: vec![zero; slots],
            weight: vec![zero; slots],
            seen: zero,
            expected: zero,
            started: zero,
        }
    }

    /// Replaces the counts in `bins` with the surprise known before each.
    pub fn convert(&mut self, inputs: &mut Inputs<S>, which: usize, bins: std::ops::Range<usize>) {
        let timeline = inputs.timeline;
        let keep =
            libm::exp(-(timeline.history.clock.width.seconds() as f64) / MEMORY_SECONDS * 2.0);
        let most_weight = SHAPE_DAYS * (timeline.per_day / self.usual.len()) as f64;

        kernel!(inputs.zero.simd, {
            for t in bins {
                let count = inputs.signal(t, which);
                inputs.signals[which][t - timeline.resumes.models] =
                    ((self.seen + PAD) / (self.expected + PAD)).ln();
                if t == timeline.end {
                    break;
                }

                self.started = inputs.count(t).gt(0.0).pick(1.0, self.started);
                let learns = self.started * f64::from(timeline.teaches(t));
                let slot = timeline.bins[t].slot * self.usual.len() / timeline.per_day;
                let usual = &mut self.usual[slot];
                let weight = &mut self.weight[slot];

                let comparable = weight.gt(0.0).then(learns);
                self.seen = self.seen * keep + comparable * count;
                self.expected = self.expected * keep + comparable * *usual;

                *weight = (*weight + learns).min(most_weight).coarse();
                *usual = (*usual + learns * (count - *usual) / weight.max(1.0)).coarse();
            }
        })
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.coarse(self.usual.iter_mut().chain(&mut self.weight));
        archive.exact([&mut self.seen, &mut self.expected, &mut self.started]);
    }
}

//! A cell's own year: the weeks that stand out from those around them, such as a school's holidays
//! or a fair.
//!
//! Slower swings are left to the level, and single days to the feed's calendar.

use crate::lanes::{Simd, V, kernel};
use crate::model::Fields;

const WEEKS: usize = 53;
/// A week is compared with the mean of this many, itself in the middle.
const AROUND: usize = 9;
/// Visitors added to both sides of a week's ratio.
const PAD: f64 = 5.0;
/// A larger log ratio is more likely a closure than a season.
const LARGEST: f64 = 0.5;
/// The least gain of a week's anomaly.
const GAIN: f64 = 0.25;
/// How far last year's anomalies come back is learned, from this prior, which is worth this many
/// weeks.
const RECURRENCE: f64 = 0.5;
const PRIOR_WEEKS: f64 = 4.0;
const RECURRENCE_WEEKS: f64 = 150.0;
/// Added to the sum of squared anomalies, so that the prior holds before there are any.
const POWER_PAD: f64 = 1e-12;
/// Added to the weeks that divide that sum, which start at 0.
const WEEKS_PAD: f64 = 1e-3;

/// How far each week of the year stands out, and how far that recurs.
#[derive(Clone)]
pub struct Year<S: Simd> {
    /// By week of the year, the mean anomaly.
    anomalies: Vec<V<S>>,
    /// The log ratios of the last weeks to their profiles, the latest first, and the weeks so far.
    recent: [V<S>; AROUND],
    weeks: V<S>,
    /// This week's counts, and what the profiles gave for them.
    open: [V<S>; 2],
    /// Discounted sums: of each anomaly times the mean before it, of that mean squared, and of the
    /// weeks.
    sums: [V<S>; 3],
    recurrence: V<S>,
}

impl<S: Simd> Year<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            anomalies: vec![zero; WEEKS],
            recent: [zero; AROUND],
            weeks: zero,
            open: [zero; 2],
            sums: [zero; 3],
            recurrence: zero.all(RECURRENCE),
        }
    }

    /// A factor on the level.
    #[inline(always)]
    pub fn factor(&self, week: usize) -> V<S> {
        (self.anomalies[week] * self.recurrence * 0.5 + 1.0).square()
    }

    /// Adds a bin to the open week. `base` is what the profiles gave for it, without the year's own
    /// factor.
    #[inline(always)]
    pub fn add(&mut self, count: V<S>, base: V<S>) {
        self.open = [self.open[0] + count, self.open[1] + base];
    }

    /// `middle` is the week of the year that ended [`Self::LAG_WEEKS`] ago.
    pub fn close_week(&mut self, middle: usize) {
        kernel!(self.weeks.simd, {
            let [count, base] = self.open;
            self.open = [count.all(0.0); 2];
            self.recent.rotate_right(1);
            self.recent[0] = base
                .gt(0.0)
                .pick(((count + PAD) / (base + PAD)).ln().rough(), self.recent[1]);
            self.weeks += 1.0;
            let mut sum = count.all(0.0);
            for &ratio in &self.recent {
                sum += ratio;
            }
            let anomaly =
                (self.recent[AROUND / 2] - sum * (1.0 / AROUND as f64)).clamp(-LARGEST, LARGEST);
            let before = self.anomalies[middle];
            // The first week is only a part of one, and has no profile yet.
            let ready = self.weeks.gt(AROUND as f64);
            let years = ((self.weeks - AROUND as f64) * (1.0 / 52.0))
                .ceil()
                .max(1.0);
            self.anomalies[middle] = before
                .toward(anomaly, ready.then((1.0 / years).max(GAIN)))
                .rough();

            let again = (ready & !before.eq(0.0)).then(1.0);
            for (sum, term) in self
                .sums
                .iter_mut()
                .zip([anomaly * before, before.square(), again])
            {
                *sum = *sum * (1.0 - 1.0 / RECURRENCE_WEEKS) + again * term;
            }
            let [product, power, weeks] = self.sums;
            let prior = (power + POWER_PAD) * PRIOR_WEEKS / (weeks + WEEKS_PAD);
            self.recurrence = ((product + prior * RECURRENCE) / (power + prior)).clamp(0.0, 1.0);
        })
    }

    /// A week is judged this many weeks after its end, once those around it are known.
    pub const LAG_WEEKS: i64 = AROUND as i64 / 2;

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        fields.exact.extend(
            [&mut self.weeks, &mut self.recurrence]
                .into_iter()
                .chain(&mut self.open)
                .chain(&mut self.sums),
        );
        fields
            .rough
            .extend(self.anomalies.iter_mut().chain(&mut self.recent));
    }
}

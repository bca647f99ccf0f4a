//! One run of bins on one side of the reference. It becomes an event when a test fires, and lasts
//! until the counts are plainly normal again.

use super::{WAKE_COUNT, deviation, normal_tail};
use crate::lanes::{Mask, Simd, V};
use crate::model::Event;
use crate::model::week::Week;
use crate::time::Timestamp;

/// Bins this far out, just before an alarm, belong to its event.
const RUN_Z: f64 = 1.5;
/// An event lasts while counts are nearer to this ratio, or to its own, than to 1.
const HOLD_RATIO: f64 = 1.4;
/// The log likelihood ratio that ends an event.
const RECOVERY: f64 = 4.0;
/// A factor on a bin's most evidence, so that exactly the patience's bins suffice, whatever the
/// rounding.
const RECOVERY_MARGIN: f64 = 1.001;
/// After this long it is the new normal.
const MOST_DAYS: f64 = 8.0;
/// A surge's own ratio counts up to this, and is taken to lie at least this many deviations from
/// normal.
const SURGE: [f64; 2] = [3.0, 3.0];
/// A recovery must last this share of the event's age, within these hours.
const PATIENCE: f64 = 0.125;
const PATIENCE_HOURS: [f64; 2] = [0.5, 4.0];
/// Visitors added to both sides of an event's ratio.
const PAD: f64 = 0.1;
/// Above 0, so that its logarithm can be taken.
const LEAST_P_VALUE: f64 = 1e-300;

/// What the detector makes of one bin.
pub struct Evidence<S: Simd> {
    pub number: usize,
    /// In seconds since 1970.
    pub start: f64,
    pub y: V<S>,
    pub reference: V<S>,
    /// The reference's overdispersion.
    pub over: V<S>,
    /// The deviation from the reference, its sign, and the stronger calibrated test on that side.
    pub z: V<S>,
    pub side: V<S>,
    pub strength: V<S>,
}

/// Each lane's current run, if it has one, with the sums that its event reports.
#[derive(Clone)]
pub struct Episode<S: Simd> {
    open: V<S>,
    /// 1 above, -1 below, or 0 if there is no run.
    side: V<S>,
    first_number: V<S>,
    /// The starts of the first and last bin.
    bounds: [V<S>; 2],
    /// Observed and expected: up to the last bin, and since.
    sums: [V<S>; 2],
    tail: [V<S>; 2],
    peak: V<S>,
    recovery: V<S>,
}

impl<S: Simd> Episode<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            open: zero,
            side: zero,
            first_number: zero,
            bounds: [zero; 2],
            sums: [zero; 2],
            tail: [zero; 2],
            peak: zero,
            recovery: zero,
        }
    }

    /// The lanes whose run has become an event.
    #[inline(always)]
    pub fn is_open(&self) -> Mask<S> {
        self.open.gt(0.0)
    }

    /// The lanes that have a run, whether or not a test has fired.
    #[inline(always)]
    pub fn is_brewing(&self) -> Mask<S> {
        !self.side.eq(0.0)
    }

    #[inline(always)]
    fn age(&self, number: usize) -> V<S> {
        number as f64 - self.first_number
    }

    /// Whether the run began a day, and at least two bins, before the bin with this number.
    #[inline(always)]
    pub fn is_old(&self, week: &Week, number: usize) -> Mask<S> {
        self.age(number).ge(week.per_day.max(2) as f64)
    }

    /// Makes the bin, and any since the last, part of the run.
    #[inline(always)]
    fn extend(&mut self, lanes: Mask<S>, bin: &Evidence<S>) {
        self.bounds[1] = lanes.pick(bin.start, self.bounds[1]);
        self.peak = lanes.pick(self.peak.max(bin.strength), self.peak);
        for (sum, tail) in self.sums.iter_mut().zip(&mut self.tail) {
            *sum += lanes.then(*tail);
            *tail = lanes.pick(0.0, *tail);
        }
    }

    /// In lanes with no open event: follows the run, and opens it if a test fires.
    #[inline(always)]
    pub fn look(&mut self, lanes: Mask<S>, warm: Mask<S>, bin: &Evidence<S>, threshold: f64) {
        let out = lanes & warm & bin.z.abs().ge(RUN_Z);
        let starts = out & !self.side.eq(bin.side);
        self.side = lanes.pick(out.then(bin.side), self.side);
        self.first_number = starts.pick(bin.number as f64, self.first_number);
        self.bounds[0] = starts.pick(bin.start, self.bounds[0]);
        self.peak = starts.pick(0.0, self.peak);
        self.sums = [
            starts.pick(0.0, self.sums[0]),
            starts.pick(0.0, self.sums[1]),
        ];
        self.tail = [
            out.pick(bin.y, self.tail[0]),
            out.pick(bin.reference, self.tail[1]),
        ];
        self.recovery = out.pick(0.0, self.recovery);
        self.extend(out, bin);
        self.open =
            (out & bin.strength.gt(threshold) & (self.sums[0] - self.sums[1]).abs().ge(WAKE_COUNT))
                .pick(1.0, self.open);
    }

    /// In lanes with an open event: a CUSUM of the likelihood ratio of normal against the event. A
    /// night when nobody is expected adds nothing, so a closure bridges it. Returns the lanes whose
    /// event is over, and those of them in which it has become the new normal.
    #[inline(always)]
    pub fn go_on(
        &mut self,
        week: &Week,
        lanes: Mask<S>,
        bin: &Evidence<S>,
        ended: &mut Vec<(usize, Event)>,
    ) -> (Mask<S>, Mask<S>) {
        let age = self.age(bin.number);
        let surge = self.side.gt(0.0);
        let ratio = (self.sums[0] + PAD) / (self.sums[1] + PAD);
        let ratio = surge.pick(
            ratio.clamp(HOLD_RATIO, SURGE[0]),
            ratio.min(1.0 / HOLD_RATIO),
        );
        let gap = deviation(ratio * bin.reference, bin.reference, bin.over)
            .abs()
            .max(surge.then(SURGE[1]));
        let patience = (age * PATIENCE).clamp(
            week.memory(PATIENCE_HOURS[0], 1.0),
            week.memory(PATIENCE_HOURS[1], 1.0),
        );
        let toward_normal =
            (gap * (gap * 0.5 - self.side * bin.z)).min(RECOVERY * RECOVERY_MARGIN / patience);
        self.recovery = lanes.pick((self.recovery + toward_normal).max(0.0), self.recovery);
        self.tail = [
            self.tail[0] + lanes.then(bin.y),
            self.tail[1] + lanes.then(bin.reference),
        ];
        self.extend(
            lanes & self.recovery.eq(0.0) & (self.side * bin.z).gt(RUN_Z),
            bin,
        );

        let expired = lanes & age.ge(MOST_DAYS * week.per_day as f64);
        let over = expired | (lanes & self.recovery.ge(RECOVERY));
        if over.any() {
            self.report(over, ended);
            self.open = over.pick(0.0, self.open);
            self.side = over.pick(0.0, self.side);
        }
        (over, expired)
    }

    /// Appends these lanes' events as they stand, each with its lane. It closes none.
    pub fn report(&self, lanes: Mask<S>, events: &mut Vec<(usize, Event)>) {
        for (lane, _) in lanes
            .then(1.0)
            .lanes()
            .iter()
            .enumerate()
            .filter(|(_, flag)| **flag > 0.0)
        {
            let [first_bin, last_bin] = self
                .bounds
                .map(|start| Timestamp::from_seconds(start.lanes()[lane] as i64));
            let [observed, expected] = self.sums.map(|sum| sum.lanes()[lane]);
            let surge = self.side.lanes()[lane] > 0.0;
            let p_value = normal_tail(self.peak.lanes()[lane]).max(LEAST_P_VALUE);
            events.push((
                lane,
                Event {
                    first_bin,
                    last_bin,
                    surge,
                    observed,
                    expected,
                    p_value,
                },
            ));
        }
    }

    pub fn fields(&mut self) -> impl Iterator<Item = &mut V<S>> {
        let Self {
            open,
            side,
            first_number,
            bounds,
            sums,
            tail,
            peak,
            recovery,
        } = self;
        [open, side, first_number, peak, recovery]
            .into_iter()
            .chain([bounds, sums, tail].into_iter().flatten())
    }
}

//! The sparse tier: a gamma-Poisson rate in the feed's shape, plus those who stay. It always runs,
//! and it forecasts until a cell has had enough visitors for a shape of its own.

use super::{Common, LEAST_MEAN};
use crate::lanes::{Mask, Simd, V};
use crate::model::dist::Moments;
use crate::model::week::Week;
use crate::model::{Timeline, Value};

const MEMORY_DAYS: f64 = 14.0;
/// The gamma prior: this many visitors in this many days.
const PRIOR: [f64; 2] = [0.3, 0.2];
/// Visitors' worth of pull from the recent rate toward the slow one.
const RECENT_PRIOR: f64 = 10.0;
/// The share of a count that is still there a bin later, and the visitors' worth of trust in it.
const STAY_PRIOR: [f64; 2] = [0.1, 4.0];
/// A lone crowd counts as this many visitors, plus this multiple of the rate.
const SPIKE: [f64; 2] = [4.0, 10.0];
/// This multiple of the last count is believed on top of that.
const SPIKE_GROWTH: f64 = 2.0;
/// The full tier starts at this many visitors beyond a daily rate, and ends below this share of
/// that rate.
const BUSY_COUNT: f64 = 10.0;
const QUIET_SHARE: f64 = 0.35;
/// That rate is this many visitors a day, or this many a slot if that is more. Fewer show no shape
/// of their own.
const BUSY_RATE: [f64; 2] = [3.0, 0.12];
/// The relative standard deviation of the rate on a special day.
const SPECIAL_SD: f64 = 0.35;

/// Visitors a day.
fn busy_rate(week: &Week) -> f64 {
    BUSY_RATE[0].max(BUSY_RATE[1] * week.slots as f64)
}

/// About the bin in which a series with these counts starts the full tier. It only puts like series
/// side by side.
pub fn busy_from(counts: impl Iterator<Item = Value>, week: &Week) -> Option<usize> {
    let mut total = 0.0;
    let mut bins = counts.map(|count| (count.t as usize, count.value.max(0.0)));
    let is_busy = |&(t, count): &(usize, f64)| {
        total += count;
        total > BUSY_COUNT + busy_rate(week) * t as f64 / week.per_day as f64
    };
    bins.find(is_busy).map(|(t, _)| t)
}

/// What the whole feed says of a bin.
#[derive(Clone, Copy)]
pub struct Exposure {
    /// Its total, relative to an ordinary day's mean.
    pub shape: f64,
    /// From 0 to 1: how special its day is.
    pub rarity: f64,
}

impl Exposure {
    /// Of bin `t`, with the feed as known after bin `known`.
    #[inline(always)]
    pub fn of(timeline: &Timeline, known: usize, t: usize) -> Self {
        let week = &timeline.common.week;
        let bin = timeline.bins[t];
        let feed = timeline.pooled.shapes_after(known);
        let shape = feed.total[week.slot(bin)];
        timeline
            .pooled
            .special(known, t, bin)
            .map_or(Self { shape, rarity: 0.0 }, |day| {
                let leisure = feed.leisure[week.slot_of_day(bin)] - feed.whole_leisure;
                Self {
                    shape: shape * libm::exp(day.effect + day.day_off * leisure),
                    rarity: day.rarity,
                }
            })
    }
}

/// Discounted sums. Exposure is in bins, weighted by the feed's shape.
#[derive(Clone)]
pub struct Sparse<S: Simd> {
    count: V<S>,
    exposure: V<S>,
    recent_count: V<S>,
    recent_exposure: V<S>,
    last: V<S>,
    /// The sum of the lesser of each count and the one before.
    stayed: V<S>,
    /// The sum of squared errors less counts, which is 0 for a Poisson.
    excess: V<S>,
    summary: Outlook<S>,
}

/// What forecasts at all horizons need, worked out once a bin.
#[derive(Clone)]
struct Outlook<S: Simd> {
    rate: V<S>,
    recent_rate: V<S>,
    stay: V<S>,
    dispersion: V<S>,
    doubt: V<S>,
}

impl<S: Simd> Sparse<S> {
    pub fn new(zero: V<S>, common: &Common) -> Self {
        let summary = Outlook {
            rate: zero,
            recent_rate: zero,
            stay: zero,
            dispersion: zero,
            doubt: zero,
        };
        let mut sparse = Self {
            count: zero,
            exposure: zero,
            recent_count: zero,
            recent_exposure: zero,
            last: zero,
            stayed: zero,
            excess: zero,
            summary,
        };
        sparse.summarise(common);
        sparse
    }

    /// Works out again what forecasts need. It must follow any change to the sums, such as loading
    /// them.
    #[inline(always)]
    pub fn summarise(&mut self, common: &Common) {
        let rate = (self.count + PRIOR[0]) / (self.exposure + PRIOR[1] * common.per_day);
        let over_evidence = 1.0 / (self.count + STAY_PRIOR[1]);
        self.summary = Outlook {
            rate,
            recent_rate: rate * (self.recent_count + RECENT_PRIOR)
                / (self.recent_exposure * rate + RECENT_PRIOR),
            // Chance alone fills two bins in a row at about the rate.
            stay: ((self.stayed + STAY_PRIOR[0] * STAY_PRIOR[1]) * over_evidence - rate).max(0.0),
            dispersion: self.excess.max(0.0) * over_evidence + 1.0,
            doubt: 1.0 / (self.count + 1.0),
        };
    }

    /// `horizon` is in bins, from 1. Fewer of the last bin's visitors stay as it grows.
    #[inline(always)]
    pub fn predict(&self, Exposure { shape, rarity }: Exposure, horizon: usize) -> Moments<S> {
        let Outlook {
            recent_rate,
            mut stay,
            dispersion,
            doubt,
            ..
        } = self.summary;
        if horizon > 1 {
            // A cheap stand-in for stay^horizon.
            stay = stay / ((1.0 - stay) * (horizon - 1) as f64 + 1.0).square();
        }
        let arrivals = (1.0 - stay) * recent_rate * shape;
        let staying = stay * self.last;
        let doubt = doubt + rarity * SPECIAL_SD * SPECIAL_SD;
        let variance = (arrivals + (1.0 - stay) * staying + arrivals.square() * doubt) * dispersion;
        Moments {
            mean: (arrivals + staying).max(LEAST_MEAN),
            variance: variance.max(LEAST_MEAN),
        }
    }

    /// A lone crowd counts as a few visitors. One that stays is believed, twice as much each bin.
    #[inline(always)]
    pub fn cut(&self, common: &Common, y: V<S>) -> V<S> {
        self.exposure.lt(common.per_day).pick(
            y,
            y.min(self.last * SPIKE_GROWTH + self.summary.rate * SPIKE[1] + SPIKE[0]),
        )
    }

    /// `weight` is the bin's in the slow sums.
    #[inline(always)]
    pub fn learn(&mut self, common: &Common, shape: f64, weight: f64, known: Mask<S>, y: V<S>) {
        let y = known.then(y);
        let weight = known.then(weight);
        let keep = 1.0 - weight * (1.0 / (MEMORY_DAYS * common.per_day));
        let recent_keep = known.pick(common.keep[1], 1.0);
        self.excess = keep * self.excess + weight * ((y - self.summary.rate * shape).square() - y);
        self.count = keep * self.count + weight * y;
        self.exposure = keep * self.exposure + weight * shape;
        self.stayed = keep * self.stayed + weight * y.min(self.last);
        self.recent_count = recent_keep * self.recent_count + y;
        self.recent_exposure = recent_keep * self.recent_exposure + known.then(shape);
        self.last = y;
        self.summarise(common);
    }

    /// The days over which the rate is known.
    #[inline(always)]
    pub fn days(&self, common: &Common) -> V<S> {
        self.exposure * (1.0 / common.per_day)
    }

    /// Visitors a bin where the feed's shape is 1, with no prior.
    #[inline(always)]
    pub fn plain_rate(&self) -> V<S> {
        self.count / self.exposure.max(1e-9)
    }

    /// The lanes busy enough to start the full tier, and those too quiet to keep it.
    #[inline(always)]
    pub fn verdicts(&self, common: &Common) -> (Mask<S>, Mask<S>) {
        let busy = self.days(common) * busy_rate(&common.week);
        (
            self.count.gt(busy + BUSY_COUNT),
            self.count.lt(busy * QUIET_SHARE),
        )
    }

    /// Without the summary, which follows from them.
    pub fn fields(&mut self) -> [&mut V<S>; 7] {
        let Self {
            count,
            exposure,
            recent_count,
            recent_exposure,
            last,
            stayed,
            excess,
            ..
        } = self;
        [
            count,
            exposure,
            recent_count,
            recent_exposure,
            last,
            stayed,
            excess,
        ]
    }
}

//! The anchors' horizons and priors, which depend only on the bin width.

/// The correction's regressors: four of the cell's own, three of the feed's, and two signals.
pub const TERMS: usize = 9;
/// Those in use when the run has no signals, which come last.
pub const TERMS_WITHOUT_SIGNALS: usize = 7;
/// The horizons at which the model learns.
pub const ANCHORS: usize = 4;
/// A far anchor keeps only every few origins, which bounds the state.
const MOST_SNAPSHOTS: usize = 12;

/// The correction's priors one bin ahead, in the order of an origin's news. A drift is the share of
/// the prior variance restored each day.
const TERM_PRIOR: [f64; TERMS] = [-0.1, 0.3, 0.1, 0.1, 0.2, 0.2, 0.3, 0.0, 0.0];
const TERM_SD: [f64; TERMS] = [0.2, 0.3, 0.3, 0.2, 0.3, 0.3, 0.2, 0.2, 0.2];
pub const TERM_DRIFT: f64 = 0.02;
/// A prior weight halves at this multiple of its term's memory. This share of its sd never fades.
const TERM_REACH: f64 = 0.7;
const TERM_SD_FLOOR: f64 = 0.45;
/// The same multiple for the long recent level.
const LONG_REACH: f64 = 0.7;

/// An anchor's constants, which depend only on the bin width.
pub struct Plan {
    /// In bins.
    pub horizon: usize,
    /// From 0 at the nearest anchor to 1 at the farthest.
    pub far: f64,
    /// Bins between snapshots of the origin, and how many are kept.
    pub stride: usize,
    pub snapshots: usize,
    pub prior: [f64; TERMS],
    pub sd: [f64; TERMS],
}

impl Plan {
    /// Anchors are evenly spaced in log horizon from one bin to a day, or to 7 bins if that is
    /// longer.
    pub fn new(number: usize, per_day: usize, keep: [f64; 2]) -> Self {
        let far = number as f64 / (ANCHORS - 1) as f64;
        let horizon = libm::pow(per_day.max(7) as f64, far).round() as usize;
        let stride = horizon.div_ceil(MOST_SNAPSHOTS);
        // Every term but the third lasts as long as the short recent level.
        let fading = |term: usize| {
            if term == 2 {
                (1.0 - keep[1]) / LONG_REACH
            } else {
                (1.0 - keep[0]) / TERM_REACH
            }
        };
        let reach = |term: usize| 1.0 / (1.0 + (horizon - 1) as f64 * fading(term));
        let prior = std::array::from_fn(|term| TERM_PRIOR[term] * reach(term));
        let sd = std::array::from_fn(|term| {
            TERM_SD[term] * (TERM_SD_FLOOR + (1.0 - TERM_SD_FLOOR) * reach(term))
        });
        Self {
            horizon,
            far,
            stride,
            snapshots: (horizon + stride / 2).div_ceil(stride),
            prior,
            sd,
        }
    }

    /// The snapshot nearest to the origin of this anchor's forecast of a bin, given by its number.
    #[inline(always)]
    pub fn snapshot_for(&self, bin: usize) -> usize {
        (bin + self.stride / 2 + self.stride * self.snapshots - self.horizon) / self.stride
            % self.snapshots
    }
}

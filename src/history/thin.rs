//! Tells a feed that has arrived in part from a city that is quiet. `docs/anomalies.md` gives the
//! rules.
//!
//! When people stay at home, fewer are counted but their devices go on reporting. When a delivery
//! is short, pings and counts fall together, and all over the map. A bin is judged only by earlier
//! bins, and by what was made of those.

use foldhash::HashMap;
use throng_core::model::{BinState, History, Thin, Treatment, count_power};
use throng_core::time::Bin;

use crate::settings::ThinBins;

/// Three of each weekday. An update keeps more days than these and the longest window together.
const REFERENCE_DAYS: i64 = 21;
/// Windows in hours, the first being one bin, each with the share of the usual under which the feed
/// turns thin. A sudden halving shows at once. A missing quarter takes half a day to tell from a
/// slow morning.
const WINDOWS: [(f64, f64); 4] = [(0.0, 0.6), (1.0, 0.6), (3.0, 0.65), (12.0, 0.82)];
/// Counts with no pings cannot tell a quiet day from a short delivery, so only a large drop is
/// thin.
const SHARE_WITHOUT_PINGS: f64 = 0.6;
/// A spell goes on until some window is back at this share.
const RECOVERED: f64 = 0.88;
/// The same share for a table with no pings. A quiet weekend would else keep the detector off for
/// days.
const RECOVERED_WITHOUT_PINGS: f64 = 0.7;
/// How clear a drop must be, and a recovery, in a Poisson count's standard deviations. Both sides
/// of a share are noisy.
const CLEAR_DROP: f64 = 5.0;
const CLEAR_RECOVERY: f64 = 1.0;
/// The same for the fall of the roots.
const CLEAR_EVENNESS: f64 = 2.0;
/// An even drop takes from the counts' sum of roots as from the root of their sum. One large cell
/// that closes takes less than this share of that.
const EVENNESS: f64 = 0.75;
/// Among fewer effective cells a closure may take more than that too, so the two must nearly agree.
const MANY_CELLS: f64 = 8.0;
const FEW_CELLS: f64 = 2.0;
const AGREEMENT: f64 = 0.15;
/// A spell that has lasted so many days is no late delivery, and the models begin to learn it.
const DAYS_TO_LEARN: usize = 3;
/// A spell that has lasted so many days is the usual. By then the models have followed, so its end
/// raises no anomalies.
const DAYS_TO_END: usize = 7;

/// The feed over some bins.
#[derive(Clone, Copy, Default)]
struct Sums {
    /// The bins that were observed, and those of them whose pings are known.
    bins: f64,
    bins_with_pings: f64,
    pings: f64,
    agents: f64,
    roots: f64,
    occupied: f64,
}

impl Sums {
    fn plus(self, other: Self, sign: f64) -> Self {
        Self {
            bins: self.bins + sign * other.bins,
            bins_with_pings: self.bins_with_pings + sign * other.bins_with_pings,
            pings: self.pings + sign * other.pings,
            agents: self.agents + sign * other.agents,
            roots: self.roots + sign * other.roots,
            occupied: self.occupied + sign * other.occupied,
        }
    }
}

/// The feed's means over a window.
#[derive(Clone, Copy)]
struct FeedMeans {
    pings: Option<f64>,
    agents: f64,
    roots: f64,
    occupied: f64,
}

/// A window against the same one on other days.
struct Comparison {
    /// The window's length in bins.
    length: usize,
    shares: FeedMeans,
    /// The standard deviation of a share, if counts were Poisson.
    noise: f64,
    /// About that of the roots' share: each occupied cell adds at most a half to the variance of
    /// either side.
    root_noise: f64,
    /// The usual counts' effective number of cells.
    cells: f64,
    /// The power of their sum of roots that they go with.
    power: f64,
}

impl Comparison {
    /// The share of the usual that has come. Only what both pings and agents lack is missing.
    fn share(&self) -> f64 {
        self.shares.agents.max(self.shares.pings.unwrap_or(0.0))
    }

    fn is_thin(&self, limit: f64) -> bool {
        let has_pings = self.shares.pings.is_some();
        let limit = if has_pings {
            limit
        } else {
            SHARE_WITHOUT_PINGS
        };
        // Small counts lose more of their roots. With no pings to confirm a drop, it must clearly
        // show that too.
        let (power, doubt) = if has_pings {
            (2.0, 0.0)
        } else {
            (self.power, CLEAR_EVENNESS * self.root_noise)
        };
        let evenness =
            (1.0 - self.shares.roots - doubt) / (1.0 - libm::pow(self.shares.agents, 1.0 / power));
        let is_even = match self.cells {
            MANY_CELLS.. => evenness >= EVENNESS,
            FEW_CELLS.. => has_pings && (evenness - 1.0).abs() <= AGREEMENT,
            _ => false,
        };
        self.share() < limit.min(1.0 - CLEAR_DROP * self.noise) && is_even
    }

    fn has_recovered(&self) -> bool {
        let limit = if self.shares.pings.is_some() {
            RECOVERED
        } else {
            RECOVERED_WITHOUT_PINGS
        };
        self.share() >= limit + CLEAR_RECOVERY * self.noise
    }
}

struct ThinJudge {
    bins: Vec<Bin>,
    holiday: Vec<bool>,
    /// Each bin's index, by its day and slot.
    places: HashMap<(i64, usize), usize>,
    /// The sums of all the bins before each index.
    totals: Vec<Sums>,
}

impl ThinJudge {
    fn new(history: &History) -> Self {
        let bins: Vec<Bin> = history.bins().take(history.feed.len()).collect();
        let sums = |t: usize| {
            let pings = history.deliveries[t].pings;
            let feed = history.unheld(t);
            let own = Sums {
                bins: 1.0,
                bins_with_pings: f64::from(pings.is_some()),
                pings: pings.unwrap_or(0) as f64,
                agents: feed.total as f64,
                roots: feed.roots(),
                occupied: feed.occupied as f64,
            };
            if history.states[t] == BinState::Observed {
                own
            } else {
                Sums::default()
            }
        };
        // Running totals, so that a window is a difference. All are whole numbers or 1024ths, and
        // so exact.
        let totals = (0..bins.len()).map(sums).scan(Sums::default(), |all, own| {
            *all = all.plus(own, 1.0);
            Some(*all)
        });
        Self {
            holiday: bins.iter().map(|&bin| history.is_holiday(bin)).collect(),
            places: bins
                .iter()
                .enumerate()
                .map(|(t, bin)| ((bin.day, bin.slot), t))
                .collect(),
            totals: std::iter::once(Sums::default()).chain(totals).collect(),
            bins,
        }
    }

    /// Each of the [`WINDOWS`] that ends with `t` against the usual before `known`, with its limit.
    /// The shortest is first.
    fn windows(
        &self,
        t: usize,
        per_day: usize,
        known: usize,
    ) -> impl Iterator<Item = (Comparison, f64)> {
        WINDOWS.into_iter().filter_map(move |(hours, limit)| {
            let length = ((hours * per_day as f64 / 24.0) as usize).max(1);
            Some((self.compare(t, length, known)?, limit))
        })
    }

    /// The means of the `length` bins that end with `t`, unless over an eighth of them is missing.
    fn level(&self, t: usize, length: usize) -> Option<FeedMeans> {
        let first = (t + 1).checked_sub(length)?;
        let sums = self.totals[t + 1].plus(self.totals[first], -1.0);
        (sums.bins * 8.0 >= length as f64 * 7.0 && !self.holiday[first] && !self.holiday[t]).then(
            || FeedMeans {
                pings: (sums.bins_with_pings == sums.bins).then(|| sums.pings / sums.bins),
                agents: sums.agents / sums.bins,
                roots: sums.roots / sums.bins,
                occupied: sums.occupied / sums.bins,
            },
        )
    }

    /// What that window usually holds, by the bins before `known`. It errs on the low side.
    fn usual(&self, t: usize, length: usize, known: usize) -> Option<FeedMeans> {
        let bin = self.bins[t];
        let types_of_day =
            |last: usize| [last + 1 - length, last].map(|at| self.bins[at].weekday() >= 5);
        let earlier = |days: i64| {
            let at = *self.places.get(&(bin.day - days, bin.slot))?;
            self.level(at, length)
                .filter(|_| at < known && types_of_day(at) == types_of_day(t))
        };
        let weekly: Vec<FeedMeans> = (7..=REFERENCE_DAYS)
            .step_by(7)
            .filter_map(earlier)
            .collect();
        let alike = || {
            (1..=REFERENCE_DAYS)
                .filter(|days| days % 7 != 0)
                .filter_map(earlier)
                .collect::<Vec<_>>()
        };
        let by_agents = |a: &FeedMeans, b: &FeedMeans| a.agents.total_cmp(&b.agents);
        let low_median = |mut levels: Vec<FeedMeans>| {
            levels.sort_by(by_agents);
            levels[(levels.len() - 1) / 2]
        };
        match weekly[..] {
            // One other day says too little: a Sunday need not be like a Saturday.
            [] => Some(alike())
                .filter(|alike| alike.len() >= 2)
                .map(low_median),
            // It may have been a day of crowds.
            [only] => [only]
                .into_iter()
                .chain(alike().into_iter().max_by(by_agents))
                .min_by(by_agents),
            // What happens two weeks running is a habit.
            [latest, ..] => Some(std::cmp::min_by(latest, low_median(weekly), by_agents)),
        }
    }

    fn compare(&self, t: usize, length: usize, known: usize) -> Option<Comparison> {
        let seen = self.level(t, length)?;
        let usual = self.usual(t, length, known)?;
        (usual.agents > 0.0).then(|| Comparison {
            length,
            shares: FeedMeans {
                pings: seen
                    .pings
                    .zip(usual.pings)
                    .map(|(seen, usual)| seen / usual.max(1e-9)),
                agents: seen.agents / usual.agents,
                roots: seen.roots / usual.roots,
                occupied: seen.occupied / usual.occupied,
            },
            noise: 1.0 / (usual.agents * length as f64).sqrt(),
            root_noise: (usual.occupied / length as f64).sqrt() / usual.roots,
            cells: usual.roots * usual.roots / usual.agents,
            power: count_power(usual.roots, usual.occupied),
        })
    }
}

fn treatment(rule: ThinBins, has_pings: bool, is_young: bool) -> Treatment {
    match rule {
        ThinBins::Observed => Treatment::Ordinary,
        ThinBins::Missing if is_young => Treatment::Missing,
        ThinBins::Auto if is_young && has_pings => Treatment::Unlearned,
        _ => Treatment::Unwatched,
    }
}

/// Decides in which bins the whole feed is thin. Bins that an earlier run scored stay as they are.
///
/// The history must have its holidays.
pub fn find_thin_bins(history: &mut History, rule: ThinBins) {
    judge(rule, history, history.first_unscored());
}

/// Judges the bins from the index `first` on.
fn judge(rule: ThinBins, history: &mut History, first: usize) {
    let judge = ThinJudge::new(history);
    let per_day = history.clock.width.per_day();
    let is_judged = |t: &usize| history.states[*t] == BinState::Observed && !judge.holiday[*t];

    // The latest thin bin, and whether any other bin has been judged since.
    let mut latest = (0..first)
        .rev()
        .find_map(|t| Some((t, history.deliveries[t].thin?)));
    let mut has_ended = latest.is_none_or(|(at, _)| (at + 1..first).any(|t| is_judged(&t)));

    let mut thin_bins = vec![None; judge.bins.len() - first];
    for t in (first..judge.bins.len()).filter(is_judged) {
        let number = history.forgotten + t;
        // A spell outlasts a recovery of up to a day.
        let spell = latest
            .filter(|&(at, thin)| t - at <= per_day && number - thin.onset < DAYS_TO_END * per_day);
        let spell = spell.map(|(_, thin)| thin);
        let onset = spell.map_or(number, |thin| thin.onset);

        let mut windows = judge
            .windows(t, per_day, onset - history.forgotten)
            .peekable();
        let shortest = windows
            .peek()
            .map(|(window, _)| (window.share(), window.shares));
        let is_thin = if spell.is_some() && !has_ended {
            // A window that reaches back before the spell would pass for a recovery.
            !windows
                .any(|(window, _)| window.length <= number - onset + 1 && window.has_recovered())
        } else {
            let is_low = shortest.is_some_and(|(share, _)| share < RECOVERED);
            is_low && windows.any(|(window, limit)| window.is_thin(limit))
        };
        has_ended = !is_thin;
        if !is_thin {
            continue;
        }

        let (agents, pings) = match (shortest, spell) {
            (Some((_, shares)), _) => {
                (shares.agents as f32, shares.pings.map(|share| share as f32))
            }
            (None, Some(thin)) => (thin.agents, thin.pings),
            (None, None) => (0.0, None),
        };
        let treatment = treatment(
            rule,
            pings.is_some(),
            number - onset < DAYS_TO_LEARN * per_day,
        );
        let thin = Thin {
            onset,
            treatment,
            agents,
            pings,
        };
        thin_bins[t - first] = Some(thin);
        latest = Some((t, thin));
    }

    for (delivery, thin) in history.deliveries[first..].iter_mut().zip(thin_bins) {
        delivery.thin = thin;
    }
}

#[cfg(test)]
mod tests;

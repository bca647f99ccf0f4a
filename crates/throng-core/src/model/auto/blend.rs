//! Blends a cell's profiles, and the feed's, into its usual count for one bin.

use super::LEAST_MEAN;
use super::profiles::Profiles;
use super::regression::{Regression, dot, soft_log};
use super::repeats::Noise;
use crate::lanes::{Simd, V};
use crate::model::Fields;
use crate::model::feed::{Detail, Shapes};
use crate::model::week::{QUIET_SHARE, Week};
use crate::time::Bin;

/// The differences between profiles that the blend weighs.
pub const CONTRASTS: usize = 7;

/// The contrasts' weights. The drift is the share of the prior variance restored each day.
const PRIOR: [f64; CONTRASTS] = [0.0, 0.3, 0.2, 0.0, 0.3, 0.1, 0.2];
const PRIOR_SD: [f64; CONTRASTS] = [0.3, 0.3, 0.5, 0.15, 0.15, 0.2, 0.3];
const DRIFT: f64 = 0.005;
/// Weeks' worth of pull from a weekday toward its type of day.
const WEEK_PRIOR: f64 = 0.7;
/// A weekday stands apart from its type when its smoothed difference, squared and times its weeks,
/// passes this many variances of a slot.
const APART: f64 = 15.0;
/// The share of such a weekday's difference that is taken unsmoothed.
const APART_SHARP: f64 = 0.3;
/// Likewise for the slot's own difference. The weekday's slot is then taken as it is, with no
/// smoothing.
const FAR_APART: f64 = 30.0;
/// The visitors to a slot at which the cell's own profile counts for half, and the feed's share of
/// the rest.
const SHRINK_COUNT: f64 = 0.7;
const SHRINK_TO_FEED: f64 = 0.7;
/// The visitors to a slot at which its profile is half smoothed.
pub const SHARP_COUNT: f64 = 500.0;
/// The days ahead at which the last few days count for half.
const FAST_DAYS: f64 = 5.0;
/// No blend is under this share of the day type's profile, plus this share of the cell's mean.
const FLOOR: [f64; 2] = [0.03, 0.002];
/// The relative errors of a day type and of a weekday that have never been seen.
const NEW_TYPE_SD: f64 = 0.3;
const NEW_WEEKDAY_SD: f64 = 0.03;
/// The chance that a weekday which has been seen once, and stood apart, was a holiday.
const FREAK_CHANCE: f64 = 0.25;
/// A factor on the contrasts of a weekday's own profile, and so on the reach of their weights.
const WEEKDAY_SCALE: f64 = 2.0;
/// A gate is as good as open at this ratio. The cap keeps its odds finite.
const LARGEST_RATIO: f64 = 1e6;

/// What the profiles say of a bin, at a level and a multiplier of 1.
#[derive(Clone, Copy)]
pub struct Shape<S: Simd> {
    pub usual: V<S>,
    pub contrasts: [V<S>; CONTRASTS],
    /// About the log ratio of the weekend's profile to the working days'.
    pub leisure: V<S>,
    /// A log factor on the variance: 1 for a slot never seen, falling to 0.
    pub novelty: V<S>,
    /// The relative variance of a day type never seen, or a weekday seen once at most.
    pub unseen: V<S>,
    /// What smoothing adds to the profile beside a change of day type, where counts may step.
    pub seam: V<S>,
    pub spread: [V<S>; 2],
}

/// The learned weights of the contrasts, each of which moves the usual count toward another
/// profile.
#[derive(Clone)]
pub struct Blend<S: Simd> {
    pub regression: Regression<S, CONTRASTS>,
    /// Each contrast, summed as the short recent level's counts are.
    recent: [V<S>; CONTRASTS],
}

/// From 0 to 1, and half at 1. It is steep, so that noise opens no gate.
#[inline(always)]
fn gate<S: Simd>(ratio: V<S>) -> V<S> {
    let odds = ratio.min(LARGEST_RATIO).square();
    odds / (odds + 1.0)
}

impl<S: Simd> Blend<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            regression: Regression::new(zero, PRIOR, PRIOR_SD),
            recent: [zero; CONTRASTS],
        }
    }

    /// For a bin that is `horizon` ahead.
    #[inline(always)]
    pub fn shape(
        &self,
        profiles: &Profiles<S>,
        layout: &Week,
        feed: &Shapes,
        (bin, horizon): (Bin, usize),
        (level, noise): (V<S>, Noise<S>),
    ) -> Shape<S> {
        let slot = layout.slot(bin);
        let at = layout.slot_of_day(bin);
        let day_slot = layout.day_slot(slot);
        let group = layout.group as f64;
        let is_next_visit = horizon + layout.group <= layout.per_day + 1;
        let smooth = if is_next_visit {
            profiles.next[at]
        } else {
            profiles.smooth(layout, slot)
        };
        let day = profiles.day[day_slot];
        let narrow = day + smooth.narrow;
        let wide = (day + smooth.wide).max(0.0);
        let visits = profiles.visits[day_slot];
        let familiar = profiles.week[slot].ge(0.0);
        let weekday = familiar.then(profiles.week[slot] - day);

        // A market day or a closing day leaves its type behind: first as a smooth curve, then slot
        // by slot.
        let weeks = profiles.weeks(bin.weekday());
        let evidence =
            weeks * level.square() / noise.of_slot(layout, (wide + weekday * 0.5).max(0.0) * level);
        let apart = gate(smooth.week.square() * evidence * (1.0 / APART));
        let far_apart =
            gate(weekday.square() * evidence * (1.0 / FAR_APART)).max(profiles.restarted[slot]);

        // A profile that rests on few visitors gives way to the feed's shape and to its own
        // smoothed copy.
        let visitors = visits * profiles.mean * group;
        let own = visitors / (visitors + SHRINK_COUNT);
        let typical = own * (1.0 - far_apart);
        let shared = typical * (1.0 - apart);
        let trust = shared * weeks * WEEKDAY_SCALE / (weeks + WEEK_PRIOR);
        let fresh = 1.0 / (1.0 + ((horizon - 1) / layout.per_day) as f64 / FAST_DAYS);
        // Smoothing takes away noise, of which a slot with many visitors has little.
        let blur = SHARP_COUNT / (visitors + SHARP_COUNT);
        let Detail {
            sharp: feed_sharp,
            weekday: feed_weekday,
        } = feed.detail[slot];
        let contrasts = [
            // Sharper, for timetables: as the cell shows them, and as the whole feed does. Then
            // smoother.
            typical * blur.sqrt() * -smooth.narrow,
            typical * blur * wide * feed_sharp,
            typical * blur * (wide - narrow),
            // This weekday: its detail, its smooth curve, and as the whole feed shows it.
            trust * (weekday - smooth.week),
            trust * smooth.week,
            shared * narrow * feed_weekday,
            // The last few days.
            shared * smooth.fast * fresh,
        ];
        let pooled = wide.toward(profiles.mean * feed.total[slot], SHRINK_TO_FEED);
        let of_type = day + smooth.narrow * blur;
        let distinct = (of_type + apart * smooth.week.toward(weekday, APART_SHARP))
            .toward(day + weekday, far_apart);
        let mut usual = pooled.toward(distinct, own) + dot(&self.regression.weights, &contrasts);
        if layout.group > 1 {
            let from_middle = ((bin.slot % layout.group) as f64 + 0.5) / group - 0.5;
            usual += (1.0 - far_apart) * smooth.slope.clamp(-narrow, narrow) * from_middle;
        }
        let pad = profiles.mean * QUIET_SHARE + 1.0 / group;
        let usual = usual
            .max((narrow * FLOOR[0] + profiles.mean * FLOOR[1]) * (1.0 - far_apart))
            .max(LEAST_MEAN);
        let mut unseen = visits.lt(0.5).then(NEW_TYPE_SD * NEW_TYPE_SD)
            + (!familiar).then(NEW_WEEKDAY_SD * NEW_WEEKDAY_SD);
        if weeks.lt(2.0).any() {
            unseen += weeks
                .lt(2.0)
                .then((((distinct - of_type) * own / usual).square() * FREAK_CHANCE).min(1.0));
        }
        Shape {
            usual,
            contrasts,
            leisure: soft_log((profiles.day[layout.slots + at] + pad) / (profiles.day[at] + pad)),
            novelty: 1.0 / (visits + 1.0),
            unseen,
            seam: if layout.is_at_seam(slot) {
                own * smooth.wide
            } else {
                day.all(0.0)
            },
            spread: profiles.spread[day_slot],
        }
    }

    /// Learns from a bin's error, less the part that the last hours foretold: the weather hides a
    /// shape's errors, but changes slowly. `carried` is the factor that turns a recent sum into
    /// that part.
    #[inline(always)]
    pub fn learn(
        &mut self,
        common: &super::Common,
        mut x: [V<S>; CONTRASTS],
        carried: V<S>,
        error: V<S>,
        precision: V<S>,
    ) {
        for (x, recent) in x.iter_mut().zip(&mut self.recent) {
            let foretold = *recent * carried;
            *recent = (*recent * common.keep[0] + *x).truncated();
            *x -= foretold;
        }
        self.regression
            .learn::<CONTRASTS>(&x, error, precision, &PRIOR_SD, DRIFT / common.per_day);
    }

    pub fn list<'a>(&'a mut self, fields: &mut Fields<'a, S>) {
        self.regression.list(CONTRASTS, fields);
        fields.coarse.extend(&mut self.recent);
    }
}

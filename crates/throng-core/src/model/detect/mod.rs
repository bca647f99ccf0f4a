//! Finds surges and drops, for either model. `docs/anomalies.md` gives the rules and their reasons.
//!
//! Two tests can open an event: the count against the one-step forecast, and a running mean of the
//! deviation from a reference that has not yet adapted.

mod episode;
mod scale;
#[cfg(test)]
mod tests;

use episode::{Episode, Evidence};
use scale::Scale;

use super::dist::Moments;
use super::week::Week;
use super::{Archive, Event, Inputs, Timeline, Treatment};
use crate::lanes::{Mask, Simd, V, kernel};
use crate::time::{Bin, Timestamp};

/// A count, or a forecast per hour, that wakes a cell's detector. Without either for this many days
/// it sleeps again, and has no state.
const WAKE_COUNT: f64 = 6.0;
const WAKE_PER_HOUR: f64 = 8.0;
const AWAKE_DAYS: f64 = 14.0;
/// A few per cent is no event, however large or steady the count.
const LEAST_RELATIVE_SD: f64 = 0.05;
const HABIT_RELATIVE_SD: f64 = 0.2;
/// Memories: of the test against the reference, and of how counts run against the day-old forecast.
const WINDOW_HOURS: f64 = 0.75;
const DRIFT_HOURS: f64 = 6.0;
/// After a long event the model has learned it, and is not believed for this long.
const DISTRUST_DAYS: f64 = 3.0;
/// The same in bins, where that is longer: for the two memories, and for the distrust.
const LEAST_WINDOW: f64 = 1.5;
const LEAST_DRIFT: f64 = 4.0;
const LEAST_DISTRUST: f64 = 7.0;
const HOURS: usize = 24;
/// The memory of the habit, in visits to an hour.
const HABIT_DAYS: f64 = 10.0;
/// Visitors' worth of pull from the drift toward 1, beside one bin's forecast.
const DRIFT_PAD: f64 = 5.0;
/// The weight in the drift of a bin that may be the start of an event.
const BREWING_WEIGHT: f64 = 0.25;
/// No bin adds more than this many thresholds to the running mean, so that it soon forgets a spike.
const WINDOW_CLIP: f64 = 2.0;
/// A bin in which this many are expected says half as much of the scale as a busy one.
const HALF_INFORMED: f64 = 2.0;
/// In its first week, a type of day is new for this many visits to each hour.
const NEW_TYPE_DAYS: f64 = 2.0;
/// How far from the mean toward the count a deviation takes the variance: for its Poisson part and
/// for the rest, below the mean and above. They are fitted to the signed root of the deviance.
const TOWARD_COUNT: [[f64; 2]; 2] = [[1.0 / 3.0, 0.45], [0.95, 0.45]];
/// Anscombe's 3/8, which keeps the variance above 0.
const ANSCOMBE: f64 = 0.375;
/// Visitors added to the mean that divides an overdispersion.
const MEAN_PAD: f64 = 0.05;
/// In standard deviations, where the search for a threshold ends. The normal's tail is 0 there.
const HIGHEST_THRESHOLD: f64 = 40.0;

fn normal_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z / std::f64::consts::SQRT_2)
}

/// The normal quantile for so many false alarms in 100 cell-days. Two tests, each with two sides,
/// share them.
fn threshold(false_alarms: f64, per_day: usize) -> f64 {
    let chance = false_alarms / (4.0 * 100.0 * per_day as f64);
    let halve = |(low, high): (f64, f64), _| {
        if normal_tail(low.midpoint(high)) > chance {
            (low.midpoint(high), high)
        } else {
            (low, low.midpoint(high))
        }
    };
    (0..50).fold((0.0, HIGHEST_THRESHOLD), halve).1
}

/// The variance beyond a Poisson's, over the squared mean. That is padded, since it may be nearly
/// 0.
#[inline(always)]
fn overdispersion<S: Simd>(Moments { mean, variance }: Moments<S>) -> V<S> {
    ((variance - mean) / (mean + MEAN_PAD).square()).max(LEAST_RELATIVE_SD * LEAST_RELATIVE_SD)
}

/// Near a standard normal for negative binomial counts, like the signed root of the deviance but
/// with no logarithm: the error over the standard deviation part of the way from the mean to the
/// count. One stray visitor in an empty cell scores about 1.
#[inline(always)]
fn deviation<S: Simd>(y: V<S>, mean: V<S>, overdispersion: V<S>) -> V<S> {
    let error = y - mean;
    let poisson = error.gt(0.0).pick(TOWARD_COUNT[0][1], TOWARD_COUNT[0][0]);
    let extra = error.gt(0.0).pick(TOWARD_COUNT[1][1], TOWARD_COUNT[1][0]);
    error
        / (mean + poisson * error + overdispersion * mean * (mean + extra * error) + ANSCOMBE)
            .sqrt()
}

/// A bin's place in the habit, and that of the same hour on the other type of day.
fn hours_of(week: &Week, bin: Bin) -> [usize; 2] {
    let hour = usize::from(bin.weekday() >= 5) * HOURS + bin.slot * HOURS / week.per_day;
    [hour, (hour + HOURS) % (2 * HOURS)]
}

/// Watches one block of series, and holds the events that have ended until they are asked for.
#[derive(Clone)]
pub struct Detector<S: Simd> {
    /// In standard deviations.
    threshold: f64,
    /// Bins left awake, and bins left in which the habit is the reference.
    awake: V<S>,
    distrust: V<S>,
    /// By day type and hour: the mean count outside events, and the bins behind it.
    habit: Vec<[V<S>; 2]>,
    /// Discounted sums of the counts and of their day-old forecasts.
    drift: [V<S>; 2],
    window: V<S>,
    scale: Scale<S>,
    episode: Episode<S>,
    ended: Vec<(usize, Event)>,
}

impl<S: Simd> Detector<S> {
    pub fn new(inputs: &Inputs<S>) -> Self {
        let zero = inputs.zero;
        Self {
            threshold: threshold(
                inputs.timeline.options.false_alarms,
                inputs.timeline.per_day,
            ),
            awake: zero,
            distrust: zero,
            habit: vec![[zero; 2]; 2 * HOURS],
            drift: [zero; 2],
            window: zero,
            scale: Scale::new(zero),
            episode: Episode::new(zero),
            ended: Vec::new(),
        }
    }

    /// `age` counts the bins since a series' first visitor. The forecasts of bin `t` were made one
    /// bin and one day before it.
    #[inline(always)]
    pub fn observe(
        &mut self,
        inputs: &Inputs<S>,
        t: usize,
        age: V<S>,
        step: Moments<S>,
        day: Moments<S>,
    ) {
        let timeline = inputs.timeline;
        let y = inputs.count(t);
        let loud = y.ge(WAKE_COUNT) | day.mean.ge(WAKE_PER_HOUR * 24.0 / timeline.per_day as f64);
        let on = y.known() & (loud | self.awake.gt(0.0));
        if !on.any() || timeline.treatments[t] != Treatment::Ordinary {
            return;
        }
        self.awake = on.pick(
            (loud | self.episode.is_open())
                .pick(AWAKE_DAYS * timeline.per_day as f64, self.awake - 1.0),
            self.awake,
        );
        let asleep = on & self.awake.eq(0.0);
        if asleep.any() {
            for field in self.fields().into_iter().flatten() {
                *field = asleep.pick(0.0, *field);
            }
        }
        self.watch(
            timeline,
            t,
            on & !asleep,
            y,
            age.le(timeline.options.train as f64),
            [step, day],
        );
    }

    fn watch(
        &mut self,
        timeline: &Timeline,
        t: usize,
        on: Mask<S>,
        y: V<S>,
        new: Mask<S>,
        [step, day]: [Moments<S>; 2],
    ) {
        kernel!(y.simd, {
            let week = &timeline.common.week;
            let bin = timeline.bins[t];
            let number = timeline.number(t);
            let y = y.max(0.0);
            let hours = hours_of(week, bin);
            let was_open = on & self.episode.is_open();
            let (reference, over) = self.reference(
                week,
                hours,
                on,
                was_open & self.episode.is_old(week, number),
                day,
            );

            let z = deviation(y, reference, over);
            let memory = week.memory(WINDOW_HOURS, LEAST_WINDOW);
            let most = WINDOW_CLIP * self.threshold;
            self.window += on.then((z.clamp(-most, most) - self.window) * (1.0 / memory));
            // The running mean of independent standard normals has a variance of 1 / (2 memory -
            // 1).
            let tests = [
                deviation(y, step.mean, overdispersion(step)),
                self.window * (2.0 * memory - 1.0).sqrt(),
            ];
            let side = z.gt(0.0).pick(1.0, -1.0);
            let scales = self.scale.of(tests);
            let trusted = self.distrust.eq(0.0);
            let strength = (side * tests[0] / scales[0])
                .max(side * tests[1] / scales[1])
                .max(0.0);
            let strength = trusted.pick(strength, strength.min(z.abs()));
            let evidence = Evidence {
                number,
                start: bin.start.seconds() as f64,
                y,
                reference,
                over,
                z,
                side,
                strength,
            };

            // In its first week a model has not seen both kinds of day.
            let [[_, visits], [_, other_visits]] = [self.habit[hours[0]], self.habit[hours[1]]];
            let least_visits = if number < 7 * week.per_day {
                NEW_TYPE_DAYS * week.memory(1.0, 1.0)
            } else {
                0.0
            };
            let warm = !(new | (other_visits.gt(0.0) & visits.lt(least_visits)));
            if was_open.any() {
                self.go_on(week, was_open, &evidence);
            }
            let calm = on & !was_open;
            self.window = (calm & !warm).pick(0.0, self.window);
            self.episode.look(calm, warm, &evidence, self.threshold);
            let teaches = calm & warm & trusted;
            self.scale.learn(
                week,
                tests,
                scales,
                teaches.then(reference / (reference + HALF_INFORMED)),
            );
            self.learn_the_usual(
                week,
                hours[0],
                [calm & !self.episode.is_open(), teaches],
                y,
                day.mean,
            );
        })
    }

    /// The day-old forecast, scaled by how the hours before any event ran against it, and its
    /// overdispersion. Once an event is `old` enough to have taught the model, it is the habit.
    #[inline(always)]
    fn reference(
        &mut self,
        week: &Week,
        hours: [usize; 2],
        on: Mask<S>,
        old: Mask<S>,
        day: Moments<S>,
    ) -> (V<S>, V<S>) {
        self.distrust = old.pick(
            (DISTRUST_DAYS * week.per_day as f64).max(LEAST_DISTRUST),
            self.distrust,
        );
        let by_habit = self.distrust.gt(0.0);
        self.distrust -= (on & by_habit).then(1.0);
        let [[habit, visits], [other_habit, _]] = [self.habit[hours[0]], self.habit[hours[1]]];
        let pad = day.mean + DRIFT_PAD;
        let drifted = day.mean * (self.drift[0] + pad) / (self.drift[1] + pad);
        (
            by_habit.pick(visits.gt(0.0).pick(habit, other_habit), drifted),
            by_habit.pick(HABIT_RELATIVE_SD * HABIT_RELATIVE_SD, overdispersion(day)),
        )
    }

    /// Follows the open events. Where one has become the new normal, the old normal is forgotten.
    #[inline(always)]
    fn go_on(&mut self, week: &Week, lanes: Mask<S>, evidence: &Evidence<S>) {
        let (over, expired) = self.episode.go_on(week, lanes, evidence, &mut self.ended);
        self.window = over.pick(0.0, self.window);
        if expired.any() {
            let visits = self.habit.iter_mut().map(|[_, visits]| visits);
            for field in visits.chain(&mut self.drift).chain([&mut self.distrust]) {
                *field = expired.pick(0.0, *field);
            }
        }
    }

    /// Feeds the habit in the `quiet` lanes, which have no event, and the drift where the forecast
    /// also `teaches`.
    #[inline(always)]
    fn learn_the_usual(
        &mut self,
        week: &Week,
        hour: usize,
        [quiet, teaches]: [Mask<S>; 2],
        y: V<S>,
        day_old: V<S>,
    ) {
        let weight = (quiet & teaches).then(self.episode.is_brewing().pick(BREWING_WEIGHT, 1.0));
        let keep = quiet.pick(1.0 - 1.0 / week.memory(DRIFT_HOURS, LEAST_DRIFT), 1.0);
        self.drift = [
            keep * self.drift[0] + weight * y,
            keep * self.drift[1] + weight * day_old,
        ];
        let [habit, visits] = self.habit[hour];
        let more = (visits + 1.0)
            .min(HABIT_DAYS * week.memory(1.0, 1.0))
            .coarse();
        self.habit[hour] = [
            quiet.pick((habit + (y - habit) / more).coarse(), habit),
            quiet.pick(more, visits),
        ];
    }

    /// The events that have ended since the last call, each with its lane.
    pub fn ended_events(&mut self, timeline: &Timeline) -> Vec<(usize, Event)> {
        // The run before has reported an event that lies wholly in its own bins, though it was not
        // yet over. An incremental run drops that report, and needs this one.
        let is_an_update = timeline.options.checkpoints.is_none();
        let first = timeline
            .bins
            .get(timeline.first_new)
            .map_or(Timestamp::MAX, |bin| bin.start);
        self.ended
            .drain(..)
            .filter(|(_, event)| !is_an_update || event.last_bin >= first)
            .collect()
    }

    /// Has the events that are still open reported as they stand.
    pub fn close(&mut self) {
        self.episode.report(self.episode.is_open(), &mut self.ended);
    }

    /// The exact fields, and the coarse ones.
    fn fields(&mut self) -> [Vec<&mut V<S>>; 2] {
        let own = [&mut self.distrust, &mut self.window]
            .into_iter()
            .chain(&mut self.drift);
        [
            own.chain(self.scale.fields())
                .chain(self.episode.fields())
                .collect(),
            self.habit.iter_mut().flatten().collect(),
        ]
    }

    /// A lane that is asleep saves only that it is. Ended events are not saved, so they must have
    /// been taken.
    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact([&mut self.awake]);
        archive.only_where(self.awake, |archive| {
            let [exact, coarse] = self.fields();
            archive.exact(exact);
            archive.coarse(coarse);
        });
    }
}

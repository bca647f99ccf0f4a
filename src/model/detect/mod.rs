//! Finds surges and drops, for either model. `docs/anomalies.md` gives the rules and their reasons.
//!
//! Two tests can open an event: the count against the one-step forecast, and a running mean of the
//! deviation from a reference that has not yet adapted.

mod episode;
mod scale;

use super::dist::Moments;
use super::{Archive, Event, Inputs, Timeline, Treatment};
use crate::lanes::{Mask, Simd, V, kernel};
use episode::{Episode, Evidence};
use scale::Scale;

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
const HOURS: usize = 24;

fn normal_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z / std::f64::consts::SQRT_2)
}

/// The normal quantile for a rate of false alarms. Two tests, each with two sides, share it.
fn threshold(timeline: &Timeline) -> f64 {
    let chance = timeline.options.false_alarms / (400.0 * timeline.per_day as f64);
    let halve = |(low, high): (f64, f64), _| {
        if normal_tail(low.midpoint(high)) > chance { (low.midpoint(high), high) } else { (low, low.midpoint(high)) }
    };
    (0..50).fold((0.0, 40.0), halve).1
}

/// The variance beyond a Poisson's, over the squared mean.
#[inline(always)]
fn overdispersion<S: Simd>(Moments { mean, variance }: Moments<S>) -> V<S> {
    ((variance - mean) / (mean + 0.05).square()).max(LEAST_RELATIVE_SD * LEAST_RELATIVE_SD)
}

/// Near a standard normal for negative binomial counts, like the signed root of the deviance but
/// with no logarithm: the error over the standard deviation part of the way from the mean to the
/// count. One stray visitor in an empty cell scores about 1.
#[inline(always)]
fn deviation<S: Simd>(y: V<S>, mean: V<S>, overdispersion: V<S>) -> V<S> {
    let error = y - mean;
    let (poisson, extra) = (error.gt(0.0).pick(0.45, 1.0 / 3.0), error.gt(0.0).pick(0.45, 0.95));
    error / (mean + poisson * error + overdispersion * mean * (mean + extra * error) + 0.375).sqrt()
}

#[derive(Clone)]
pub struct Detector<S: Simd> {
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
            threshold: threshold(inputs.timeline),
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
    pub fn observe(&mut self, inputs: &Inputs<S>, t: usize, age: V<S>, step: Moments<S>, day: Moments<S>) {
        let (timeline, y) = (inputs.timeline, inputs.count(t));
        let loud = y.ge(WAKE_COUNT) | day.mean.ge(WAKE_PER_HOUR * 24.0 / timeline.per_day as f64);
        let on = y.known() & (loud | self.awake.gt(0.0));
        if !on.any() || timeline.treatments[t] != Treatment::Ordinary {
            return;
        }
        self.awake = on.pick(
            (loud | self.episode.is_open()).pick(AWAKE_DAYS * timeline.per_day as f64, self.awake - 1.0),
            self.awake,
        );
        let asleep = on & self.awake.eq(0.0);
        if asleep.any() {
            for field in self.fields().into_iter().flatten() {
                *field = asleep.pick(0.0, *field);
            }
        }
        self.watch(timeline, t, on & !asleep, y, age.le(timeline.options.train as f64), [step, day]);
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
            let (week, bin, number, y) = (&timeline.common.week, timeline.bins[t], timeline.number(t), y.max(0.0));
            let hour = usize::from(bin.weekday() >= 5) * HOURS + bin.slot * HOURS / week.per_day;
            let ([habit, visits], [other_habit, other_visits]) =
                (self.habit[hour], self.habit[(hour + HOURS) % (2 * HOURS)]);
            let was_open = on & self.episode.is_open();

            // The reference is the day-old forecast, scaled by how the hours before any event ran
            // against it. Once an event is old enough to have taught the model, it is the habit.
            let old = was_open & self.episode.age(number).ge(week.per_day.max(2) as f64);
            self.distrust = old.pick((DISTRUST_DAYS * week.per_day as f64).max(7.0), self.distrust);
            let (by_habit, pad) = (self.distrust.gt(0.0), day.mean + 5.0);
            let reference = by_habit.pick(
                visits.gt(0.0).pick(habit, other_habit),
                day.mean * (self.drift[0] + pad) / (self.drift[1] + pad),
            );
            let over = by_habit.pick(HABIT_RELATIVE_SD * HABIT_RELATIVE_SD, overdispersion(day));
            self.distrust -= (on & by_habit).then(1.0);
            let (z, memory, most) =
                (deviation(y, reference, over), week.memory(WINDOW_HOURS, 1.5), 2.0 * self.threshold);
            self.window += on.then((z.clamp(-most, most) - self.window) * (1.0 / memory));
            let tests = [deviation(y, step.mean, overdispersion(step)), self.window * (2.0 * memory - 1.0).sqrt()];
            let (side, scales, trusted) = (z.gt(0.0).pick(1.0, -1.0), self.scale.of(tests), self.distrust.eq(0.0));
            let strength = (side * tests[0] / scales[0]).max(side * tests[1] / scales[1]).max(0.0);
            let strength = trusted.pick(strength, strength.min(z.abs()));

            // In its first week a model has not seen both kinds of day.
            let first_of_type = other_visits.gt(0.0)
                & visits.lt(if number < 7 * week.per_day { 2.0 * week.memory(1.0, 1.0) } else { 0.0 });
            let warm = !(new | first_of_type);
            let evidence = Evidence { number, start: bin.start as f64, y, reference, over, z, side, strength };
            if was_open.any() {
                let (over, expired) = self.episode.go_on(week, was_open, &evidence, &mut self.ended);
                self.window = over.pick(0.0, self.window);
                if expired.any() {
                    let visits = self.habit.iter_mut().map(|[_, visits]| visits);
                    for field in visits.chain(&mut self.drift).chain([&mut self.distrust]) {
                        *field = expired.pick(0.0, *field);
                    }
                }
            }
            let calm = on & !was_open;
            self.window = (calm & !warm).pick(0.0, self.window);
            self.episode.look(calm, warm, &evidence, self.threshold);
            // Bins where few are expected say little about the scale.
            self.scale.learn(week, tests, scales, (calm & warm & trusted).then(reference / (reference + 2.0)));

            let quiet = calm & !self.episode.is_open();
            let weight = (quiet & warm & trusted).then(self.episode.is_brewing().pick(0.25, 1.0));
            let keep = quiet.pick(1.0 - 1.0 / week.memory(DRIFT_HOURS, 4.0), 1.0);
            self.drift = [keep * self.drift[0] + weight * y, keep * self.drift[1] + weight * day.mean];
            let more = (visits + 1.0).min(10.0 * week.memory(1.0, 1.0)).coarse();
            self.habit[hour] =
                [quiet.pick((habit + (y - habit) / more).coarse(), habit), quiet.pick(more, self.habit[hour][1])];
        })
    }

    /// The events that have ended since the last call, each with its lane.
    pub fn ended_events(&mut self, timeline: &Timeline) -> Vec<(usize, Event)> {
        // The run before has reported an event that lies wholly in its own bins, though it was not yet over. An
        // incremental run drops that report, and needs this one.
        let is_an_update = timeline.options.points.is_none();
        let first = timeline.bins.get(timeline.first_new).map_or(i64::MAX, |bin| bin.start);
        self.ended.drain(..).filter(|(_, event)| !is_an_update || event.last_bin >= first).collect()
    }

    /// Has the events that are still open reported as they stand.
    pub fn close(&mut self) {
        self.episode.report(self.episode.is_open(), &mut self.ended);
    }

    /// The exact fields, and the coarse ones.
    fn fields(&mut self) -> [Vec<&mut V<S>>; 2] {
        let own = [&mut self.distrust, &mut self.window].into_iter().chain(&mut self.drift);
        [
            own.chain(self.scale.fields()).chain(self.episode.fields()).collect(),
            self.habit.iter_mut().flatten().collect(),
        ]
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact([&mut self.awake]);
        archive.only_where(self.awake, |archive| {
            let [exact, coarse] = self.fields();
            archive.exact(exact);
            archive.coarse(coarse);
        });
    }
}

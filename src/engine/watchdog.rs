//! Tells a job that is stuck, as one is when Ballista drops a task's status, from one that waits
//! its turn.

use std::time::{Duration, Instant};

/// How long no task may show life, with the cluster free, before a job is stuck.
const STALL: Duration = Duration::from_secs(30);
/// The silence after which the other jobs are looked at. Tasks at work beat more often than this.
const UNEASY_AFTER: Duration = Duration::from_secs(7);
/// How long other jobs explain a silence when none of them moves either.
const STALL_OF_OTHERS: Duration = Duration::from_secs(3600);

/// One job's signs of life.
pub struct Watchdog {
    /// When the job last showed life, or had a reason not to.
    excused: Instant,
    last_life: Instant,
    /// How far the other running jobs have got.
    others: Vec<String>,
    /// When `others` last changed.
    others_moved: Instant,
}

impl Watchdog {
    /// Starts to watch a job that was submitted `now`.
    pub fn new(now: Instant) -> Self {
        Self {
            excused: now,
            last_life: now,
            others: Vec::new(),
            others_moved: now,
        }
    }

    /// Starts the wait afresh, and forgets what the other jobs were doing.
    pub fn saw_life(&mut self, now: Instant) {
        *self = Self::new(now);
    }

    /// Whether to ask what else the cluster is doing.
    pub fn is_uneasy(&self, now: Instant) -> bool {
        now - self.last_life > UNEASY_AFTER
    }

    /// Notes what else is running. `others` has a text for each job, which changes as that job
    /// moves on.
    pub fn saw_others(&mut self, others: Vec<String>, now: Instant) {
        if others != self.others {
            self.others = others;
            self.others_moved = now;
        }
        if !self.others.is_empty() && now - self.others_moved < STALL_OF_OTHERS {
            self.excused = now;
        }
    }

    /// How long the job has been silent, if it is stuck.
    pub fn too_quiet_for(&self, now: Instant) -> Option<Duration> {
        (now - self.excused > STALL).then(|| now - self.last_life)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which a silent job is found stuck, when `others` gives what else runs in each.
    fn found_stuck_at(others: impl Fn(u64) -> Option<u64>) -> u64 {
        let start = Instant::now();
        let mut watchdog = Watchdog::new(start);
        let is_stuck = |second: &u64| {
            let now = start + Duration::from_secs(*second);
            if watchdog.is_uneasy(now) {
                watchdog.saw_others(others(*second).iter().map(u64::to_string).collect(), now);
            }
            watchdog.too_quiet_for(now).is_some()
        };
        (0..).find(is_stuck).unwrap()
    }

    #[test]
    fn time_in_the_queue_is_not_silence() {
        assert_eq!(found_stuck_at(|_| None), 31);
        assert_eq!(found_stuck_at(|second| (second <= 100).then_some(0)), 131);
        assert_eq!(
            found_stuck_at(|second| (second <= 10_000).then_some(second / 600)),
            10_031
        );
        assert_eq!(
            found_stuck_at(|_| Some(0)),
            8 + 3600 + 30,
            "behind a job that is stuck too"
        );
    }
}

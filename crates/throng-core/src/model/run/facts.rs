//! The facts behind a series' status.

use crate::lanes::{Simd, V};
use crate::model::Archive;

/// A count this large is more likely a unit mistake than a crowd.
const HUGE: f64 = 1e6;
/// A forecast this many times the largest count seen comes from a filter that has run away.
const RUNAWAY: f64 = 100.0;

/// How many counts a series has had, and their range.
#[derive(Clone)]
pub struct Facts<S: Simd> {
    observed: V<S>,
    least: V<S>,
    most: V<S>,
    /// The number of observed bins since the first visitor.
    pub age: V<S>,
}

impl<S: Simd> Facts<S> {
    pub fn new(zero: V<S>) -> Self {
        Self {
            observed: zero,
            least: zero.all(f64::MAX),
            most: zero,
            age: zero,
        }
    }

    /// Takes in a count. A NaN changes nothing.
    #[inline(always)]
    pub fn add(&mut self, y: V<S>) {
        self.observed += y.known().then(1.0);
        self.least = y.min(self.least);
        self.most = y.max(self.most);
        self.age += (y.known() & self.most.gt(0.0)).then(1.0);
    }

    pub fn archive(&mut self, archive: &mut Archive<S>) {
        archive.exact([
            &mut self.observed,
            &mut self.least,
            &mut self.most,
            &mut self.age,
        ]);
    }

    /// The first reason to read the series' forecasts with care, or `ok`. `peak` is their largest
    /// mean.
    pub fn status(&self, lane: usize, train: usize, sparse: bool, peak: f64) -> &'static str {
        let observed = self.observed.lanes()[lane];
        let least = self.least.lanes()[lane];
        let most = self.most.lanes()[lane];
        let age = self.age.lanes()[lane];

        if most == 0.0 {
            "empty"
        } else if observed < train as f64 {
            "short"
        } else if least == most {
            "constant"
        } else if most >= HUGE {
            "huge"
        } else if peak > RUNAWAY * (most + 1.0) {
            "diverged"
        } else if sparse {
            "sparse"
        } else if age < train as f64 {
            "new"
        } else {
            "ok"
        }
    }
}

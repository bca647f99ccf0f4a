//! Finds the bins of many instants quickly.

use super::{BinWidth, Clock, DAY, MICROS};

/// A bin, as a place in a stretch of 64: its start is `stretch + width * bit.trailing_zeros()`.
/// An agent's stay in a cell then fits in one word per stretch.
#[derive(Debug, Clone, Copy, Default)]
pub struct Found {
    /// The bin's bounds in microseconds.
    pub from: i64,
    pub to: i64,
    pub stretch: i64,
    pub bit: u64,
}

impl Found {
    /// The bin's start in seconds.
    pub fn start(&self) -> i64 {
        self.from / MICROS
    }

    #[inline]
    pub fn holds(&self, micros: i64) -> bool {
        (micros.wrapping_sub(self.from) as u64) < (self.to - self.from) as u64
    }
}

/// The starts of the bins whose bits are set, in order.
pub fn bins_in(stretch: i64, mut bits: u64, width: BinWidth) -> impl Iterator<Item = (usize, i64)> {
    std::iter::from_fn(move || {
        let place = bits.trailing_zeros();
        bits &= bits.checked_sub(1)?;
        Some((place as usize, stretch + width.seconds() * i64::from(place)))
    })
}

const REMEMBERED_DAYS: usize = 1024;

pub struct Binner {
    clock: Clock,
    /// For recently seen UTC days, the zone's offset if no change of the clocks is near.
    steady: Vec<(i64, Option<i64>)>,
    last: Found,
    /// The bins from `last` up to this instant are all of the plain width.
    plain_until: i64,
}

impl Binner {
    pub fn new(clock: Clock) -> Self {
        Self { clock, steady: vec![(i64::MIN, None); REMEMBERED_DAYS], last: Found::default(), plain_until: i64::MIN }
    }

    /// The bin of an instant within [`super::READABLE`].
    #[inline]
    pub fn find(&mut self, micros: i64) -> Found {
        // Times mostly come in order, and the next bin needs no division.
        let (Found { from, to, stretch, bit }, width) = (self.last, self.clock.width.seconds());
        if self.last.holds(micros) {
        } else if (to..self.plain_until.min(2 * to - from)).contains(&micros) {
            let stretch = if bit >> 63 == 1 { stretch + 64 * width } else { stretch };
            self.last = Found { from: to, to: 2 * to - from, stretch, bit: bit.rotate_left(1) };
        } else {
            self.last = self.search(micros);
        }
        self.last
    }

    fn search(&mut self, micros: i64) -> Found {
        let (second, width) = (micros.div_euclid(MICROS), self.clock.width.seconds());
        let (day, offset) = (second.div_euclid(DAY), self.steady_offset(second.div_euclid(DAY)));
        self.plain_until = offset.map_or(i64::MIN, |_| (day + 1) * DAY * MICROS);
        let (start, end) = match offset {
            Some(offset) => {
                let start = second - (second + offset).rem_euclid(width);
                (start, start + width)
            }
            None => (self.clock.floor(second), self.clock.end_of(second)),
        };
        let place = start.div_euclid(width) & 63;
        Found { from: start * MICROS, to: end * MICROS, stretch: start - place * width, bit: 1 << place }
    }

    fn steady_offset(&mut self, day: i64) -> Option<i64> {
        let entry = &mut self.steady[day as usize % REMEMBERED_DAYS];
        if entry.0 != day {
            let offset = self.clock.zone.offset(day * DAY);
            let steady = (-2..=3).all(|near| self.clock.zone.offset((day + near) * DAY) == offset);
            *entry = (day, steady.then_some(offset));
        }
        entry.1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_clock_through_a_year_and_before_1970() {
        for (zone, width) in [("UTC", "15m"), ("Europe/London", "1d"), ("Australia/Lord_Howe", "1h")] {
            let clock = Clock { zone: zone.parse().unwrap(), width: width.parse().unwrap() };
            let mut binner = Binner::new(clock);
            for second in (1_704_000_000..1_736_000_000).step_by(1201).chain([-1, -86_401]) {
                let found = binner.find(second * MICROS + 999_999);
                assert_eq!((found.start(), found.to / MICROS), (clock.floor(second), clock.end_of(second)));
                let starts: Vec<i64> = bins_in(found.stretch, found.bit, clock.width).map(|bin| bin.1).collect();
                assert_eq!(starts, [found.start()]);
            }
        }
    }
}

//! Finds the bins of many instants quickly.

use super::{BinWidth, Clock, DAY, MICROS, Timestamp};

/// A bin, as a place in a stretch of 64: its start is `stretch + width * bit.trailing_zeros()`.
/// An agent's stay in a cell then fits in one word per stretch.
#[derive(Debug, Clone, Copy, Default)]
pub struct BinPlace {
    pub start: Timestamp,
    pub end: Timestamp,
    /// The start of its stretch.
    pub stretch: Timestamp,
    pub bit: u64,
}

/// The instant of a second within [`super::READABLE`], with no check for overflow, since this runs
/// for each ping.
#[inline(always)]
fn at_second(second: i64) -> Timestamp {
    Timestamp::from_micros(second * MICROS)
}

impl BinPlace {
    /// `bounds` and `width` are in seconds.
    #[inline(always)]
    fn new(bounds: std::ops::Range<i64>, place: u32, width: i64) -> Self {
        Self {
            start: at_second(bounds.start),
            end: at_second(bounds.end),
            stretch: at_second(bounds.start - i64::from(place) * width),
            bit: 1 << place,
        }
    }

    /// Whether an instant lies in the bin. The default place contains none.
    #[inline(always)]
    pub fn contains(&self, instant: Timestamp) -> bool {
        // One comparison serves both ends, since an earlier instant wraps round to a large number.
        let since_start = instant.micros().wrapping_sub(self.start.micros()) as u64;
        since_start < (self.end.micros() - self.start.micros()) as u64
    }
}

/// The bins of a stretch whose bits are set, in order, each with its place and its start.
#[inline]
pub fn bins_in(
    stretch: Timestamp,
    mut bits: u64,
    width: BinWidth,
) -> impl Iterator<Item = (usize, Timestamp)> {
    let width = width.seconds() * MICROS;
    std::iter::from_fn(move || {
        let place = bits.trailing_zeros();
        bits &= bits.checked_sub(1)?;
        Some((
            place as usize,
            Timestamp::from_micros(stretch.micros() + width * i64::from(place)),
        ))
    })
}

const REMEMBERED_DAYS: usize = 1024;

/// A UTC day, and its first bin if no change of the clocks is near. All its bins are then of the
/// plain width.
#[derive(Clone, Copy)]
struct UtcDay {
    number: i64,
    /// The start in seconds of the bin that holds the day's first instant, and its place in its
    /// stretch.
    first_bin: Option<(i64, u32)>,
}

/// Remembers enough of the clock to find a bin with little arithmetic.
pub struct Binner {
    clock: Clock,
    /// Recently seen days, by their number modulo the length.
    days: Vec<UtcDay>,
    last: BinPlace,
}

impl Binner {
    pub fn new(clock: Clock) -> Self {
        let unseen = UtcDay {
            number: i64::MIN,
            first_bin: None,
        };
        Self {
            clock,
            days: vec![unseen; REMEMBERED_DAYS],
            last: BinPlace::default(),
        }
    }

    /// The bin of an instant within [`super::READABLE`]. Quickest when it is that of the last call.
    #[inline]
    pub fn find(&mut self, instant: Timestamp) -> BinPlace {
        if !self.last.contains(instant) {
            self.last = self.search(instant);
        }
        self.last
    }

    /// The bin of an instant, for times in no order, where looking at the last bin first only
    /// costs.
    #[inline(always)]
    pub fn search(&mut self, instant: Timestamp) -> BinPlace {
        let second = instant.seconds();
        let width = self.clock.width.seconds();
        let Some((first_start, first_place)) = self.day(second.div_euclid(DAY)).first_bin else {
            return self.ask_the_clock(second);
        };
        // Dividing in 32 bits is several times quicker on many processors.
        let bins_on = (second - first_start) as u32 / width as u32;
        let start = first_start + i64::from(bins_on) * width;
        BinPlace::new(
            start..start + width,
            (first_place + bins_on) % u64::BITS,
            width,
        )
    }

    #[inline(always)]
    fn day(&mut self, number: i64) -> UtcDay {
        let slot = number as usize % REMEMBERED_DAYS;
        if self.days[slot].number != number {
            self.days[slot] = self.learn_day(number);
        }
        self.days[slot]
    }

    #[cold]
    fn learn_day(&self, number: i64) -> UtcDay {
        let offset = self.clock.zone.offset(number * DAY);
        let is_steady =
            (-2..=3).all(|near| self.clock.zone.offset((number + near) * DAY) == offset);
        let start = number * DAY - offset.rem_euclid(self.clock.width.seconds());
        UtcDay {
            number,
            first_bin: is_steady.then(|| (start, self.place_of(start))),
        }
    }

    #[cold]
    fn ask_the_clock(&self, second: i64) -> BinPlace {
        let start = self.clock.floor_second(second);
        BinPlace::new(
            start..self.clock.end_second(second),
            self.place_of(start),
            self.clock.width.seconds(),
        )
    }

    fn place_of(&self, start: i64) -> u32 {
        start
            .div_euclid(self.clock.width.seconds())
            .rem_euclid(u64::BITS.into()) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_the_clock_through_a_year_and_before_1970() {
        for (zone, width) in [
            ("UTC", "15m"),
            ("Europe/London", "1d"),
            ("Australia/Lord_Howe", "1h"),
            ("America/St_Johns", "1d"),
            ("Asia/Kathmandu", "30m"),
        ] {
            let clock = Clock {
                zone: zone.parse().unwrap(),
                width: width.parse().unwrap(),
            };
            let mut binner = Binner::new(clock);
            for second in (1_704_000_000..1_736_000_000)
                .step_by(1201)
                .chain([-1, -86_401])
            {
                let instant = Timestamp::from_seconds(second + 1).just_before();
                let found = binner.find(instant);
                assert_eq!(
                    (found.start, found.end),
                    (clock.floor(instant), clock.end_of(instant))
                );
                let starts: Vec<_> = bins_in(found.stretch, found.bit, clock.width)
                    .map(|bin| bin.1)
                    .collect();
                assert_eq!(starts, [found.start]);
            }
        }
    }
}

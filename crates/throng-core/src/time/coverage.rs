//! When, within a bin, its pings came.

use serde::{Deserialize, Serialize};

use super::{BinWidth, MICROS, Span, Timestamp};

/// The number of equal slices that a bin of the plain width is cut into.
const SLICES: u32 = u32::BITS;

/// The slices of a bin that have a ping, with a bit for each. The first slice is the lowest bit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Coverage(pub u32);

impl Coverage {
    /// The slices of either.
    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Cuts bins of one width into slices.
#[derive(Clone, Copy)]
pub struct Slicer {
    /// The slices in a microsecond, in units of 2^-56. A product costs less than a quotient.
    slices_per_micro: u64,
}

impl Slicer {
    const UNIT_BITS: u32 = 56;

    pub fn new(width: BinWidth) -> Self {
        let micros = (width.seconds() * MICROS) as u64;
        Self {
            slices_per_micro: (u64::from(SLICES) << Self::UNIT_BITS) / micros,
        }
    }

    /// The slice of an instant in the bin with this `start`. The last slice takes in whatever a
    /// change of the clocks adds to a bin.
    #[inline(always)]
    fn slice(self, start: Timestamp, instant: Timestamp) -> u32 {
        let since_start = instant.micros().wrapping_sub(start.micros()) as u64;
        let slice = since_start.wrapping_mul(self.slices_per_micro) >> Self::UNIT_BITS;
        (slice as u32).min(SLICES - 1)
    }

    /// The coverage that one ping gives to the bin with this `start`.
    #[inline(always)]
    pub fn of_ping(self, start: Timestamp, time: Timestamp) -> Coverage {
        Coverage(1 << self.slice(start, time))
    }

    /// The coverage of pings that have no pause between the `first` and the `last`.
    pub fn without_pause(self, start: Timestamp, first: Timestamp, last: Timestamp) -> Coverage {
        let slices = self.slice(start, first)..=self.slice(start, last);
        Coverage(slices.fold(0, |bits, slice| bits | (1 << slice)))
    }

    /// The longest stretch of a bin that has no ping, in percent of the bin.
    pub fn silence(self, bin: Span, coverage: Coverage) -> u8 {
        // A change of the clocks may shorten a bin.
        let slices = self.slice(bin.start, bin.end.just_before()) + 1;
        let mut silent = !coverage.0 & (u32::MAX >> (SLICES - slices));

        // Each round takes one slice off every stretch.
        let mut longest = 0;
        while silent != 0 {
            silent &= silent >> 1;
            longest += 1;
        }
        (100 * longest / slices) as u8
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silence_is_the_longest_stretch_with_no_ping() {
        let slicer = Slicer::new("32m".parse().unwrap());
        let at = |minute: i64| Timestamp::from_seconds(minute * 60 + 30);
        let silence = |length: i64, minutes: &[i64]| {
            let pings = minutes
                .iter()
                .map(|&minute| slicer.of_ping(Timestamp::EPOCH, at(minute)));
            let bin = Span::new(Timestamp::EPOCH, Timestamp::from_seconds(length * 60));
            slicer.silence(bin, pings.fold(Coverage::default(), Coverage::join))
        };
        assert_eq!(silence(32, &[]), 100);
        assert_eq!(silence(32, &[0, 7]), 75);
        assert_eq!(silence(32, &[3, 20, 31]), 50);
        assert_eq!(silence(32, &Vec::from_iter(0..32)), 0);
        assert_eq!(silence(8, &[1, 2, 5, 7]), 25);
        assert_eq!(silence(64, &[8, 16, 24, 63]), 25);
        assert_eq!(
            slicer.without_pause(Timestamp::EPOCH, at(1), at(3)),
            Coverage(0b1110)
        );
    }
}

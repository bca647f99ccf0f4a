//! Tells longitudes that run from 0 to 360 from a few that are simply wrong.

use serde::{Deserialize, Serialize};
use throng_core::lanes::arch;

/// How near to a meridian, in degrees, longitudes on both sides of it must be to belong to one
/// place.
const NEAR: f64 = 10.0;
/// The longitude that AIS writes for one that is not available.
const NOT_AVAILABLE: f64 = 181.0;

/// Where the longitudes that have been seen lie.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Longitudes {
    rows: u64,
    past_180: u64,
    has_negative: bool,
    /// Whether any lies just below, and just above, 180 and then 360 or 0.
    near: [[bool; 2]; 2],
}

#[inline(always)]
fn is_past_180(lon: f64) -> bool {
    (lon > 180.0) & (lon <= 360.0)
}

/// Converts a longitude that runs from 0 to 360 to one from -180 to 180.
pub fn signed(lon: f64) -> f64 {
    if is_past_180(lon) { lon - 360.0 } else { lon }
}

impl Longitudes {
    /// Notes some longitudes as the file has them, before [`signed`].
    pub fn add(&mut self, lons: &[f64]) {
        // No branch, so that this vectorises.
        let seen = arch().dispatch(
            #[inline(always)]
            || {
                let mut seen = Self {
                    rows: lons.len() as u64,
                    ..Self::default()
                };
                for &lon in lons {
                    let is_past = is_past_180(lon) & (lon != NOT_AVAILABLE);
                    seen.past_180 += u64::from(is_past);
                    seen.has_negative |= (-180.0..0.0).contains(&lon);
                    seen.near[0][0] |= (lon > 180.0 - NEAR) & (lon <= 180.0);
                    seen.near[0][1] |= is_past & (lon < 180.0 + NEAR);
                    seen.near[1][0] |= is_past & (lon > 360.0 - NEAR);
                    seen.near[1][1] |= (lon > 0.0) & (lon < NEAR);
                }
                seen
            },
        );
        self.merge(seen);
    }

    /// Adds what another task has seen.
    pub fn merge(&mut self, other: Self) {
        self.rows += other.rows;
        self.past_180 += other.past_180;
        self.has_negative |= other.has_negative;
        for (own, other) in self
            .near
            .as_flattened_mut()
            .iter_mut()
            .zip(other.near.as_flattened())
        {
            *own |= other;
        }
    }

    /// Whether the longitudes run from 0 to 360. They do if a quarter are past 180, or if some are,
    /// beside others just across a meridian, and none is negative.
    pub fn run_to_360(&self) -> bool {
        let straddle_a_meridian = !self.has_negative && self.near.contains(&[true; 2]);
        self.past_180 > 0 && (self.past_180 * 4 >= self.rows || straddle_a_meridian)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wrong_longitude_changes_no_convention() {
        for (usual, odd, expected) in [
            (286.0, 12.0, true),
            (179.9, 180.1, true),
            (0.1, 359.9, true),
            (13.4, 200.0, false),
            (-179.9, 180.1, false),
            (179.9, NOT_AVAILABLE, false),
            (179.9, 999.0, false),
        ] {
            let mut seen = Longitudes::default();
            seen.add(&[usual; 99]);
            seen.add(&[odd]);
            assert_eq!(seen.run_to_360(), expected, "{usual} with one {odd}");
        }
    }
}

//! A position on the globe.

/// A latitude and a longitude, in degrees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub lat: f64,
    pub lon: f64,
}

impl Point {
    /// Whether the point lies on the globe. NaN does not. There is no branch, so a loop over it
    /// vectorises.
    #[inline(always)]
    pub fn is_in_range(self) -> bool {
        (self.lat.abs() <= 90.0) & (self.lon.abs() <= 180.0)
    }
}

/// Turns a longitude of 180 into -180. They are one meridian, and their points must be in one cell.
#[inline]
pub fn one_antimeridian(lon: f64) -> f64 {
    if lon == 180.0 { -180.0 } else { lon }
}

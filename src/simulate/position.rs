//! Positions on the flat ground of a simulation, and where they lie on the globe.

use throng_core::grid::Point;

/// Where on the globe the ground's centre lies.
const CENTRE_ON_GLOBE: Point = Point {
    lat: 39.1,
    lon: -94.58,
};
const METRES_PER_DEGREE_NORTH: f64 = 111_195.0;
const METRES_PER_DEGREE_EAST: f64 = 86_292.0;

/// A position on the ground, in metres east and north of its centre.
#[derive(Clone, Copy, PartialEq)]
pub struct GroundPoint {
    pub east: f64,
    pub north: f64,
}

impl GroundPoint {
    pub const CENTRE: Self = Self {
        east: 0.0,
        north: 0.0,
    };

    /// The distance to another point in metres, for someone who moves only along the two axes.
    pub fn street_distance(self, other: Self) -> f64 {
        (self.east - other.east).abs() + (self.north - other.north).abs()
    }

    /// The point that lies this share of the way to `end`.
    pub fn towards(self, end: Self, share: f64) -> Self {
        Self {
            east: self.east + share * (end.east - self.east),
            north: self.north + share * (end.north - self.north),
        }
    }

    /// The point's latitude and longitude.
    pub fn on_globe(self) -> Point {
        Point {
            lat: CENTRE_ON_GLOBE.lat + self.north / METRES_PER_DEGREE_NORTH,
            lon: CENTRE_ON_GLOBE.lon + self.east / METRES_PER_DEGREE_EAST,
        }
    }
}

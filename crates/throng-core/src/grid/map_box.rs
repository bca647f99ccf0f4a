//! A box of longitudes and latitudes, which may cross the antimeridian.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Areas, Part, Point};

/// A box on the map, in degrees, which includes its edges. If `west` is the greater, the box
/// crosses the antimeridian.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct MapBox {
    west: f64,
    south: f64,
    east: f64,
    north: f64,
}

impl MapBox {
    /// Reads a box from `W,S,E,N`. Text that is not a list of numbers gives `None`, since it may be
    /// a file's name.
    pub fn parse(text: &str) -> Option<Result<Self, &'static str>> {
        let list = text.trim_matches(['(', ')', '[', ']', ' ']);
        let numbers: Vec<f64> = list
            .split(',')
            .map(|number| number.trim().parse().ok())
            .collect::<Option<_>>()?;
        match numbers[..] {
            [] | [_] => None,
            [west, south, east, north] => Some(
                Self {
                    west,
                    south,
                    east,
                    north,
                }
                .checked(),
            ),
            _ => Some(Err("it does not have four numbers")),
        }
    }

    /// The box, if it lies on the globe. A NaN does not.
    fn checked(self) -> Result<Self, &'static str> {
        if !(self.south.abs() <= 90.0 && self.north.abs() <= 90.0) {
            Err("a latitude is beyond 90 degrees")
        } else if !(self.west.abs() <= 180.0 && self.east.abs() <= 180.0) {
            Err("a longitude is beyond 180 degrees")
        } else if self.south > self.north {
            Err("its south is above its north")
        } else {
            Ok(self)
        }
    }

    /// A box that contains all these areas. It goes round the globe if any of them crosses the
    /// antimeridian.
    pub fn around(areas: &Areas) -> Self {
        let mut around = Self {
            west: f64::MAX,
            south: f64::MAX,
            east: f64::MIN,
            north: f64::MIN,
        };
        let parts = areas.all().iter().flat_map(|area| &area.parts);
        for &[lon, lat] in parts.flat_map(Part::rings).flatten() {
            around.west = around.west.min(lon);
            around.east = around.east.max(lon);
            around.south = around.south.min(lat);
            around.north = around.north.max(lat);
        }

        if around.west < -180.0 || around.east > 180.0 {
            around.west = -180.0;
            around.east = 180.0;
        }
        around
    }

    /// Whether the box contains a point. A point on an edge is inside.
    #[inline(always)]
    pub fn contains(&self, Point { lat, lon }: Point) -> bool {
        self.touches([lat; 2], [lon; 2])
    }

    /// Whether the box shares a point with these ranges of latitude and longitude. 180 and -180 are
    /// one meridian.
    #[inline(always)]
    pub fn touches(&self, [south, north]: [f64; 2], [west, east]: [f64; 2]) -> bool {
        let reaches_west = east >= self.west;
        let reaches_east = west <= self.east;
        let across = if self.west <= self.east {
            reaches_west & reaches_east
        } else {
            reaches_west | reaches_east
        };
        let at_the_seam =
            ((east == 180.0) & (self.west == -180.0)) | ((west == -180.0) & (self.east == 180.0));
        (across | at_the_seam) & (north >= self.south) & (south <= self.north)
    }
}

impl fmt::Display for MapBox {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{},{},{},{}",
            self.west, self.south, self.east, self.north
        )
    }
}

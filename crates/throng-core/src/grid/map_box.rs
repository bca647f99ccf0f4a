//! A box of longitudes and latitudes, which may cross the antimeridian.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Areas, Part, Point};

/// In degrees, with its edges. If `west` is the greater, the box crosses the antimeridian.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct MapBox {
    west: f64,
    south: f64,
    east: f64,
    north: f64,
}

impl MapBox {
    /// From `W,S,E,N`. `None` if the text is not a list of numbers, and so may be a file's name.
    pub fn parse(text: &str) -> Option<Result<Self, &'static str>> {
        let numbers = text.trim_matches(['(', ')', '[', ']', ' ']).split(',').map(|number| number.trim().parse().ok());
        let numbers = numbers.collect::<Option<Vec<f64>>>().filter(|numbers| numbers.len() > 1)?;
        let &[west, south, east, north] = &numbers[..] else { return Some(Err("it does not have four numbers")) };
        Some(match () {
            () if !(south.abs() <= 90.0 && north.abs() <= 90.0) => Err("a latitude is beyond 90 degrees"),
            () if !(west.abs() <= 180.0 && east.abs() <= 180.0) => Err("a longitude is beyond 180 degrees"),
            () if south > north => Err("its south is above its north"),
            () => Ok(Self { west, south, east, north }),
        })
    }

    /// One that holds all these areas.
    pub fn around(areas: &Areas) -> Self {
        let corners = || areas.all().iter().flat_map(|area| &area.parts).flat_map(Part::rings).flatten();
        let [[west, east], [south, north]] = [0, 1].map(|axis| {
            corners()
                .fold([f64::MAX, f64::MIN], |[least, most], corner| [least.min(corner[axis]), most.max(corner[axis])])
        });
        let [west, east] = if west < -180.0 || east > 180.0 { [-180.0, 180.0] } else { [west, east] };
        Self { west, south, east, north }
    }

    /// A point on an edge is inside.
    #[inline(always)]
    pub fn holds(&self, Point { lat, lon }: Point) -> bool {
        self.touches([lat; 2], [lon; 2])
    }

    /// Whether it shares a point with these ranges of latitude and longitude. 180 and -180 are one meridian.
    #[inline(always)]
    pub fn touches(&self, [south, north]: [f64; 2], [west, east]: [f64; 2]) -> bool {
        let reaches_west = east >= self.west;
        let reaches_east = west <= self.east;
        let across = if self.west <= self.east { reaches_west & reaches_east } else { reaches_west | reaches_east };
        let at_the_seam = ((east == 180.0) & (self.west == -180.0)) | ((west == -180.0) & (self.east == 180.0));
        (across | at_the_seam) & (north >= self.south) & (south <= self.north)
    }
}

impl fmt::Display for MapBox {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{},{},{},{}", self.west, self.south, self.east, self.north)
    }
}

//! Polygons to count in, or to keep pings within. Users call the first kind zones, a name that
//! clocks have here.
//!
//! Edges are straight in longitude and latitude. A point on an edge belongs to the side east of it
//! or, if the edge runs east and west, north of it. The test is exact, so of two areas that share
//! an edge exactly one has the point.

mod area;
mod finder;
mod frame;
mod memo;
mod part;
mod part_grid;

use std::sync::OnceLock;

pub use area::{Area, AreaKey};
use finder::Finder;
pub use frame::Corner;
pub use part::Part;
use serde::{Deserialize, Serialize};

use super::point::one_antimeridian;

/// The points that are located together, which are few enough that the work on them stays in the
/// cache.
const POINTS_AT_ONCE: usize = 512;

/// Areas in order of key. An area's number is its place in that order.
#[derive(Serialize, Deserialize)]
pub struct Areas {
    all: Vec<Area>,
    #[serde(skip)]
    finder: OnceLock<Finder>,
}

impl PartialEq for Areas {
    fn eq(&self, other: &Self) -> bool {
        self.all == other.all
    }
}

impl std::fmt::Debug for Areas {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} areas", self.all.len())
    }
}

impl Areas {
    /// Sorts some areas, whose keys must be distinct.
    pub fn new(mut all: Vec<Area>) -> Self {
        all.sort_by(|a, b| a.key.cmp(&b.key));
        Self {
            all,
            finder: OnceLock::new(),
        }
    }

    /// The areas in order of key, so that an area's number is its index.
    #[inline]
    pub fn all(&self) -> &[Area] {
        &self.all
    }

    /// Whether the keys are text. With no areas, they are not.
    #[inline]
    pub fn has_text_keys(&self) -> bool {
        self.all
            .first()
            .is_some_and(|area| matches!(area.key, AreaKey::Text(_)))
    }

    /// The number of the area with this key, if there is one. An integer never matches the same
    /// digits as text.
    #[inline]
    pub fn number_of(&self, key: &AreaKey) -> Option<usize> {
        self.all.binary_search_by(|area| area.key.cmp(key)).ok()
    }

    /// Calls `each` with a point's row and an area's number, for each area that contains each
    /// point, in order of both.
    #[inline]
    pub fn locate(&self, lat: &[f64], lon: &[f64], mut each: impl FnMut(usize, u32)) {
        let finder = self.finder.get_or_init(|| Finder::new(&self.all));
        let point = |(&lat, &lon): (&f64, &f64)| [one_antimeridian(lon), lat];
        for (chunk, (lat, lon)) in lat
            .chunks(POINTS_AT_ONCE)
            .zip(lon.chunks(POINTS_AT_ONCE))
            .enumerate()
        {
            let points: Vec<Corner> = lat.iter().zip(lon).map(point).collect();
            finder.find(&self.all, &points, |row, area| {
                each(chunk * POINTS_AT_ONCE + row, area)
            });
        }
    }
}

#[cfg(test)]
mod tests;

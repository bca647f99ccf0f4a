//! One named area, which is one or more polygons.

use geo::{Centroid, MultiPolygon};
use serde::{Deserialize, Serialize};

use super::{Corner, Part};
use crate::grid::Point;

/// What an area is called in the `cell` column. All of one file's are of one kind.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum AreaKey {
    Integer(i64),
    Text(String),
}

impl std::fmt::Display for AreaKey {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Integer(key) => key.fmt(f),
            Self::Text(key) => key.fmt(f),
        }
    }
}

/// A named place, which contains the points that any of its parts does. It has at least one part.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Area {
    pub key: AreaKey,
    pub parts: Vec<Part>,
}

impl Area {
    /// A copy of the area's parts, with the longitude as x. Parts that overlap are not merged.
    pub fn outline(&self) -> MultiPolygon {
        self.parts.iter().map(Part::polygon).collect()
    }

    /// The centroid if that lies inside, and otherwise some point that does.
    pub fn centre(&self) -> Point {
        let contains = |at: &Corner| self.parts.iter().any(|part| part.contains(*at));
        let centroid = self
            .outline()
            .centroid()
            .map(|at| [at.x(), at.y()])
            .filter(contains);
        let [lon, lat] = centroid
            .or_else(|| self.largest_part().map(Part::inner_point))
            .unwrap_or_default();
        Point { lat, lon }
    }

    /// The part with the largest bounds.
    fn largest_part(&self) -> Option<&Part> {
        self.parts
            .iter()
            .max_by(|a, b| a.bounds().size().total_cmp(&b.bounds().size()))
    }
}

//! Cells on the globe: S2, H3 and geohash. A cell is an `i64` that also tells its level. Also polygons and boxes.

mod areas;
mod geohash;
mod h3;
mod kernel;
mod map_box;
mod s2;
mod split;

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

pub use areas::{Area, AreaKey, Areas, Corner, Part};
pub use kernel::s2_cells;
pub use map_box::MapBox;
pub use split::Splits;

/// Degrees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Point {
    pub lat: f64,
    pub lon: f64,
}

impl Point {
    /// Whether it lies on the globe. NaN does not. There is no branch, so a loop over it vectorises.
    #[inline(always)]
    pub fn is_in_range(self) -> bool {
        (self.lat.abs() <= 90.0) & (self.lon.abs() <= 180.0)
    }
}

/// 180 and -180 are one meridian, and their points must be in one cell.
fn one_antimeridian(lon: f64) -> f64 {
    if lon == 180.0 { -180.0 } else { lon }
}

/// What every grid can do. A `cell` argument must be valid: see [`System::level_of`].
pub trait System: Sync {
    fn levels(&self) -> std::ops::RangeInclusive<u8>;
    /// A level whose cells are about half a kilometre across.
    fn default_level(&self) -> u8;
    /// The cells of points that are in range.
    fn locate(&self, lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]);
    /// `None` if the number is no cell of this grid.
    fn level_of(&self, cell: i64) -> Option<u8>;
    fn token(&self, cell: i64) -> String;
    fn parse_token(&self, token: &str) -> Option<i64>;
    /// The ancestor at a level no finer than the cell's own.
    fn parent(&self, cell: i64, level: u8) -> i64;
    fn neighbours(&self, cell: i64) -> Vec<i64>;
    fn centre(&self, cell: i64) -> Point;
    /// Anticlockwise.
    fn corners(&self, cell: i64) -> Vec<Point>;

    /// The closed outline. Longitudes stay near the centre's, so a cell on the antimeridian has
    /// some beyond 180 and is not drawn across the whole map.
    fn ring(&self, cell: i64) -> Vec<Point> {
        self.ring_around(cell, self.centre(cell))
    }

    /// As [`Self::ring`], for a caller that has the centre.
    fn ring_around(&self, cell: i64, centre: Point) -> Vec<Point> {
        let mut ring = self.corners(cell);
        for corner in &mut ring {
            corner.lon -= 360.0 * ((corner.lon - centre.lon) / 360.0).round();
        }
        ring.push(ring[0]);
        ring
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Grid {
    S2,
    H3,
    Geohash,
}

impl Grid {
    pub const ALL: [Self; 3] = [Self::S2, Self::H3, Self::Geohash];

    /// As `--grid` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::S2 => "s2",
            Self::H3 => "h3",
            Self::Geohash => "geohash",
        }
    }

    pub fn system(self) -> &'static dyn System {
        match self {
            Self::S2 => &s2::S2,
            Self::H3 => &h3::H3,
            Self::Geohash => &geohash::Geohash,
        }
    }
}

/// The value of `--level`: one level, or a range such as `10-17`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Levels {
    pub coarsest: u8,
    pub finest: u8,
}

impl Levels {
    pub fn single(level: u8) -> Self {
        Self { coarsest: level, finest: level }
    }

    /// Whether it is a range, so that cells may differ in size.
    pub fn varies(self) -> bool {
        self.coarsest != self.finest
    }
}

impl FromStr for Levels {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (coarsest, finest) = text.split_once('-').unwrap_or((text, text));
        match (coarsest.trim().parse(), finest.trim().parse()) {
            (Ok(coarsest), Ok(finest)) if coarsest <= finest => Ok(Self { coarsest, finest }),
            _ => Err("give a level such as 14, or a range from coarse to fine such as 10-17".into()),
        }
    }
}

impl fmt::Display for Levels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.varies() { write!(f, "{}-{}", self.coarsest, self.finest) } else { self.finest.fmt(f) }
    }
}

stored_as_text!(Levels);

/// Moves bit k to bit 2k.
#[inline(always)]
fn spread(bits: u32) -> u64 {
    let mut x = u64::from(bits);
    x = (x | (x << 16)) & 0x0000_ffff_0000_ffff;
    x = (x | (x << 8)) & 0x00ff_00ff_00ff_00ff;
    x = (x | (x << 4)) & 0x0f0f_0f0f_0f0f_0f0f;
    x = (x | (x << 2)) & 0x3333_3333_3333_3333;
    (x | (x << 1)) & 0x5555_5555_5555_5555
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_grid_is_consistent_with_itself() {
        for (grid, token, neighbours) in
            [(Grid::S2, "89c25901", 8), (Grid::H3, "882a100d29fffff", 6), (Grid::Geohash, "dr5ru6", 8)]
        {
            let system = grid.system();
            let (cell, level) = (system.parse_token(token).unwrap(), system.default_level());
            assert_eq!((system.token(cell).as_str(), system.level_of(cell)), (token, Some(level)));
            let (centre, mut found) = (system.centre(cell), [0]);
            system.locate(&[centre.lat], &[centre.lon], level, &mut found);
            assert_eq!(found, [cell]);
            assert_eq!(system.level_of(system.parent(cell, level - 2)), Some(level - 2));
            assert_eq!(system.neighbours(cell).len(), neighbours);
            assert!(system.neighbours(cell).iter().all(|&next| system.neighbours(next).contains(&cell)));
            let twice_area: f64 = system.ring(cell).windows(2).map(|e| e[0].lon * e[1].lat - e[1].lon * e[0].lat).sum();
            assert!(twice_area > 0.0, "{grid:?} is anticlockwise");
            assert_eq!((system.level_of(0), system.parse_token("not a token")), (None, None));
        }
    }
}

//! S2 cells. The id is the reference library's, with its bits read as signed.

mod kernel;

pub use kernel::s2_cells;
use s2::cell::Cell;
use s2::cellid::CellID;

use super::{Point, System};

/// The grid of a cube's six faces, each divided into four again and again.
pub struct S2;

#[inline]
fn id(cell: i64) -> CellID {
    CellID(cell as u64)
}

fn point(at: s2::point::Point) -> Point {
    let s2::r3::vector::Vector { x, y, z } = at.0;
    Point {
        lat: libm::atan2(z, libm::hypot(x, y)).to_degrees(),
        lon: libm::atan2(y, x).to_degrees(),
    }
}

impl System for S2 {
    fn levels(&self) -> std::ops::RangeInclusive<u8> {
        0..=30
    }

    fn default_level(&self) -> u8 {
        14
    }

    fn locate(&self, lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]) {
        s2_cells(crate::lanes::arch(), lat, lon, level, cells);
    }

    fn level_of(&self, cell: i64) -> Option<u8> {
        (cell != 0 && id(cell).is_valid()).then(|| id(cell).level() as u8)
    }

    fn token(&self, cell: i64) -> String {
        id(cell).to_token()
    }

    fn parse_token(&self, token: &str) -> Option<i64> {
        let is_hex =
            (1..=16).contains(&token.len()) && token.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !is_hex {
            return None;
        }
        let cell = CellID::from_token(token).0 as i64;
        self.level_of(cell).is_some().then_some(cell)
    }

    #[inline]
    fn parent(&self, cell: i64, level: u8) -> i64 {
        id(cell).parent(level.into()).0 as i64
    }

    fn neighbours(&self, cell: i64) -> Vec<i64> {
        let mut all: Vec<i64> = id(cell)
            .all_neighbors(id(cell).level())
            .iter()
            .map(|next| next.0 as i64)
            .collect();
        all.sort_unstable();
        all.dedup();
        all
    }

    fn centre(&self, cell: i64) -> Point {
        point(id(cell).into())
    }

    fn corners(&self, cell: i64) -> Vec<Point> {
        let cell = Cell::from(id(cell));
        // With room for the point that closes a ring.
        let mut corners = Vec::with_capacity(5);
        corners.extend((0..4).map(|corner| point(cell.vertex(corner))));
        corners
    }
}

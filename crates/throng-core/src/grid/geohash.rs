//! Geohash cells. The id has five bits a character from the top, and the length in its low four.
//!
//! Written here because the `geohash` crate makes a string for every point.

use super::bits::spread;
use super::point::one_antimeridian;
use super::{Point, System};

/// The grid of geohashes, whose level is their number of characters.
pub struct Geohash;

const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
const STEPS: f64 = (1u32 << 30) as f64;

/// Which of 2^30 equal steps from `-half` to `half` contains `degrees`.
fn step(degrees: f64, half: f64) -> u32 {
    let width = 2.0 * half / STEPS;
    let near = ((degrees + half) / width).round();
    // The edges are exact in floating point, so one comparison undoes any rounding.
    let below = if near * width - half > degrees {
        near - 1.0
    } else {
        near
    };
    below.min(STEPS - 1.0) as u32
}

/// The cell with the first `level` characters of these bits.
fn truncated(bits: u64, level: u8) -> i64 {
    ((bits & !(u64::MAX >> (5 * level))) | u64::from(level)) as i64
}

fn cell_at(lat: f64, lon: f64, level: u8) -> i64 {
    let column = step(one_antimeridian(lon), 180.0);
    let row = step(lat, 90.0);
    truncated((spread(column) << 5) | (spread(row) << 4), level)
}

/// The number of characters in a cell's token, which is its level.
fn length(cell: i64) -> u8 {
    cell as u8 & 15
}

/// The rectangle that a cell covers.
struct Rectangle {
    centre: Point,
    /// The distances from the centre to the edges.
    half: Point,
}

impl Rectangle {
    /// Halves the globe once for each bit, by longitude and by latitude in turn.
    fn of(cell: i64) -> Self {
        let mut centre = Point { lat: 0.0, lon: 0.0 };
        let mut half = Point {
            lat: 90.0,
            lon: 180.0,
        };
        for bit in 0..5 * usize::from(length(cell)) {
            let (centre, half) = if bit % 2 == 0 {
                (&mut centre.lon, &mut half.lon)
            } else {
                (&mut centre.lat, &mut half.lat)
            };
            let is_set = cell << bit < 0;
            *half /= 2.0;
            *centre += if is_set { *half } else { -*half };
        }
        Self { centre, half }
    }

    /// The point that is so many half heights above the centre, and so many half widths to its
    /// right.
    fn point(&self, up: f64, right: f64) -> Point {
        Point {
            lat: self.centre.lat + up * self.half.lat,
            lon: self.centre.lon + right * self.half.lon,
        }
    }
}

impl System for Geohash {
    fn levels(&self) -> std::ops::RangeInclusive<u8> {
        1..=12
    }

    fn default_level(&self) -> u8 {
        6
    }

    fn locate(&self, lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]) {
        for ((&lat, &lon), cell) in lat.iter().zip(lon).zip(cells) {
            *cell = cell_at(lat, lon, level);
        }
    }

    fn level_of(&self, cell: i64) -> Option<u8> {
        let level = length(cell);
        let is_cell = self.levels().contains(&level) && truncated(cell as u64, level) == cell;
        is_cell.then_some(level)
    }

    fn token(&self, cell: i64) -> String {
        (0..length(cell))
            .map(|at| char::from(ALPHABET[(cell as u64 >> (59 - 5 * at)) as usize & 31]))
            .collect()
    }

    fn parse_token(&self, token: &str) -> Option<i64> {
        let level = u8::try_from(token.len())
            .ok()
            .filter(|level| self.levels().contains(level))?;
        let mut bits = 0;
        for (at, byte) in token.bytes().enumerate() {
            let digit = ALPHABET
                .iter()
                .position(|&letter| letter == byte.to_ascii_lowercase())?;
            bits |= (digit as u64) << (59 - 5 * at);
        }
        Some(truncated(bits, level))
    }

    fn parent(&self, cell: i64, level: u8) -> i64 {
        truncated(cell as u64, level)
    }

    fn neighbours(&self, cell: i64) -> Vec<i64> {
        let own = Rectangle::of(cell);
        let mut neighbours = Vec::with_capacity(8);
        for up in [-2.0, 0.0, 2.0] {
            for right in [-2.0, 0.0, 2.0] {
                let Point { lat, lon } = own.point(up, right);
                if lat.abs() >= 90.0 {
                    continue;
                }
                let next = cell_at(lat, (lon + 180.0).rem_euclid(360.0) - 180.0, length(cell));
                if next != cell {
                    neighbours.push(next);
                }
            }
        }
        neighbours
    }

    fn centre(&self, cell: i64) -> Point {
        Rectangle::of(cell).centre
    }

    fn corners(&self, cell: i64) -> Vec<Point> {
        let own = Rectangle::of(cell);
        vec![
            own.point(-1.0, -1.0),
            own.point(-1.0, 1.0),
            own.point(1.0, 1.0),
            own.point(1.0, -1.0),
        ]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn an_edge_belongs_to_the_cell_above_it() {
        let token = |lat, lon| Geohash.token(cell_at(lat, lon, 3));
        assert_eq!(
            [token(0.0, 0.0), token(-1e-300, -1e-300), token(90.0, 180.0)],
            ["s00", "7zz", "bpb"]
        );
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn equals_the_geohash_crate(lat in -90.0..90.0, lon in -180.0..180.0, level in 1..=12u8) {
            let expected = ::geohash::encode(::geohash::Coord { x: lon, y: lat }, level.into()).unwrap();
            let cell = cell_at(lat, lon, level);
            prop_assert_eq!(Geohash.token(cell), expected.as_str());
            let (centre, ..) = ::geohash::decode(&expected).unwrap();
            prop_assert!((Geohash.centre(cell).lat - centre.y).abs() + (Geohash.centre(cell).lon - centre.x).abs() < 1e-9);
        }
    }
}

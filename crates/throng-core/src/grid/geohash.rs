//! Geohash cells. The id holds five bits a character from the top, and the length in its low four.
//!
//! Written here because the `geohash` crate makes a string for every point.

use super::bits::spread;
use super::point::one_antimeridian;
use super::{Point, System};

/// The grid of geohashes, whose level is their number of characters.
pub struct Geohash;

const ALPHABET: &[u8; 32] = b"0123456789bcdefghjkmnpqrstuvwxyz";
const STEPS: f64 = (1u32 << 30) as f64;

/// Which of 2^30 equal steps from `-half` to `half` holds `degrees`. The edges are exact in
/// floating point, so one comparison undoes any rounding.
fn step(degrees: f64, half: f64) -> u32 {
    let width = 2.0 * half / STEPS;
    let near = ((degrees + half) / width).round();
    (if near * width - half > degrees { near - 1.0 } else { near }).min(STEPS - 1.0) as u32
}

fn truncated(bits: u64, level: u8) -> i64 {
    ((bits & !(u64::MAX >> (5 * level))) | u64::from(level)) as i64
}

fn cell_at(lat: f64, lon: f64, level: u8) -> i64 {
    truncated((spread(step(one_antimeridian(lon), 180.0)) << 5) | (spread(step(lat, 90.0)) << 4), level)
}

fn length(cell: i64) -> u8 {
    cell as u8 & 15
}

/// The centre, and the distances from it to the edges.
fn bounds(cell: i64) -> (Point, Point) {
    let mut centre = [0.0, 0.0];
    let mut half = [180.0, 90.0];
    for bit in 0..5 * usize::from(length(cell)) {
        half[bit % 2] /= 2.0;
        centre[bit % 2] += if cell << bit < 0 { half[bit % 2] } else { -half[bit % 2] };
    }
    (Point { lat: centre[1], lon: centre[0] }, Point { lat: half[1], lon: half[0] })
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
        Some(length(cell)).filter(|level| self.levels().contains(level) && truncated(cell as u64, *level) == cell)
    }

    fn token(&self, cell: i64) -> String {
        (0..length(cell)).map(|at| char::from(ALPHABET[(cell as u64 >> (59 - 5 * at)) as usize & 31])).collect()
    }

    fn parse_token(&self, token: &str) -> Option<i64> {
        let level = u8::try_from(token.len()).ok().filter(|level| self.levels().contains(level))?;
        let mut bits = 0;
        for (at, byte) in token.bytes().enumerate() {
            bits |= (ALPHABET.iter().position(|&letter| letter == byte.to_ascii_lowercase())? as u64) << (59 - 5 * at);
        }
        Some(truncated(bits, level))
    }

    fn parent(&self, cell: i64, level: u8) -> i64 {
        truncated(cell as u64, level)
    }

    fn neighbours(&self, cell: i64) -> Vec<i64> {
        let (centre, half) = bounds(cell);
        let around = [-2.0, 0.0, 2.0].into_iter().flat_map(|up| [-2.0, 0.0, 2.0].map(|right| (up, right)));
        around
            .map(|(up, right)| (centre.lat + up * half.lat, centre.lon + right * half.lon))
            .filter(|(lat, _)| lat.abs() < 90.0)
            .map(|(lat, lon)| cell_at(lat, (lon + 180.0).rem_euclid(360.0) - 180.0, length(cell)))
            .filter(|&next| next != cell)
            .collect()
    }

    fn centre(&self, cell: i64) -> Point {
        bounds(cell).0
    }

    fn corners(&self, cell: i64) -> Vec<Point> {
        let (centre, half) = bounds(cell);
        [(-1.0, -1.0), (-1.0, 1.0), (1.0, 1.0), (1.0, -1.0)]
            .map(|(up, right)| Point { lat: centre.lat + up * half.lat, lon: centre.lon + right * half.lon })
            .to_vec()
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
        assert_eq!([token(0.0, 0.0), token(-1e-300, -1e-300), token(90.0, 180.0)], ["s00", "7zz", "bpb"]);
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

//! H3 cells. The id is the H3 index.

use h3o::{CellIndex, LatLng, Resolution};

use super::{Point, System};

/// The grid of hexagons, whose level is H3's resolution.
pub struct H3;

fn index(cell: i64) -> CellIndex {
    CellIndex::try_from(cell as u64).expect("the caller checked the cell")
}

fn id(index: CellIndex) -> i64 {
    u64::from(index) as i64
}

fn resolution(level: u8) -> Resolution {
    Resolution::try_from(level).expect("the caller checked the level")
}

fn point(at: LatLng) -> Point {
    Point {
        lat: at.lat(),
        lon: at.lng(),
    }
}

impl System for H3 {
    fn levels(&self) -> std::ops::RangeInclusive<u8> {
        0..=15
    }

    fn default_level(&self) -> u8 {
        8
    }

    fn locate(&self, lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]) {
        for ((&lat, &lon), cell) in lat.iter().zip(lon).zip(cells) {
            *cell = LatLng::new(lat, lon).map_or(0, |at| id(at.to_cell(resolution(level))));
        }
    }

    fn level_of(&self, cell: i64) -> Option<u8> {
        CellIndex::try_from(cell as u64)
            .ok()
            .map(|index| index.resolution().into())
    }

    fn token(&self, cell: i64) -> String {
        index(cell).to_string()
    }

    fn parse_token(&self, token: &str) -> Option<i64> {
        token.parse().ok().map(id)
    }

    fn parent(&self, cell: i64, level: u8) -> i64 {
        index(cell).parent(resolution(level)).map_or(cell, id)
    }

    fn neighbours(&self, cell: i64) -> Vec<i64> {
        index(cell)
            .grid_disk_safe(1)
            .map(id)
            .filter(|&next| next != cell)
            .collect()
    }

    fn centre(&self, cell: i64) -> Point {
        point(index(cell).into())
    }

    fn corners(&self, cell: i64) -> Vec<Point> {
        index(cell).boundary().iter().copied().map(point).collect()
    }
}

//! The operations that each grid implements.

use super::Point;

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

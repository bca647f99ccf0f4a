//! The operations that each grid implements.

use std::ops::RangeInclusive;

use super::Point;

/// What every grid can do. A `cell` argument must be valid: see [`System::level_of`].
pub trait System: Sync {
    /// The levels that the grid has, from the coarsest to the finest.
    fn levels(&self) -> RangeInclusive<u8>;

    /// A level whose cells are about half a kilometre across.
    fn default_level(&self) -> u8;

    /// Fills `cells` with the cells of some points, which must be in range.
    fn locate(&self, lat: &[f64], lon: &[f64], level: u8, cells: &mut [i64]);

    /// A cell's level, or `None` if the number is no cell of this grid.
    fn level_of(&self, cell: i64) -> Option<u8>;

    /// A cell as text, in the grid's usual form.
    fn token(&self, cell: i64) -> String;

    /// The cell that some text stands for, if any.
    fn parse_token(&self, token: &str) -> Option<i64>;

    /// The ancestor at a level no finer than the cell's own.
    fn parent(&self, cell: i64, level: u8) -> i64;

    /// The other cells of its level that touch a cell, if only at a corner.
    fn neighbours(&self, cell: i64) -> Vec<i64>;

    fn centre(&self, cell: i64) -> Point;

    /// A cell's corners, anticlockwise.
    fn corners(&self, cell: i64) -> Vec<Point>;

    /// The closed outline. Longitudes stay near the centre's, so a cell on the antimeridian has
    /// some beyond 180 and is not drawn across the whole map.
    fn ring(&self, cell: i64) -> Vec<Point> {
        self.ring_around(cell, self.centre(cell))
    }

    /// The outline that [`Self::ring`] gives, for a caller that has the centre.
    fn ring_around(&self, cell: i64, centre: Point) -> Vec<Point> {
        let mut ring = self.corners(cell);
        for corner in &mut ring {
            corner.lon -= 360.0 * ((corner.lon - centre.lon) / 360.0).round();
        }
        ring.push(ring[0]);
        ring
    }
}

//! S2 cells of varying size.

use serde::{Deserialize, Serialize};

use super::s2::S2;
use super::{Levels, System};

/// The cells that are replaced by their four children.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Splits(Vec<i64>);

impl Splits {
    /// Takes the cells that are split, which may be of several levels and in any order.
    pub fn new(mut cells: Vec<i64>) -> Self {
        cells.sort_unstable();
        Self(cells)
    }

    /// The cells that are split, in order.
    pub fn cells(&self) -> &[i64] {
        &self.0
    }

    /// The first ancestor of a cell of the finest level that is not split.
    #[inline]
    pub fn leaf(&self, cell: i64, levels: Levels) -> i64 {
        let mut ancestors = (levels.coarsest..levels.finest).map(|level| S2.parent(cell, level));
        ancestors
            .find(|ancestor| self.0.binary_search(ancestor).is_err())
            .unwrap_or(cell)
    }
}

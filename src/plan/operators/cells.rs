//! Which cells are counted.

use serde::{Deserialize, Serialize};

use crate::grid::{Grid, Levels, Splits};

/// A grid, at one level or at a range of them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cells {
    pub grid: Grid,
    pub levels: Levels,
    /// For a range of levels, the cells that are split. With `None`, every level is counted.
    pub splits: Option<Splits>,
}

impl Cells {
    /// The cells in which a cell of the finest level is counted.
    #[inline]
    pub fn holding(&self, cell: i64, mut each: impl FnMut(i64)) {
        match &self.splits {
            _ if !self.levels.varies() => each(cell),
            Some(splits) => each(splits.leaf(cell, self.levels)),
            None => (self.levels.coarsest..=self.levels.finest)
                .for_each(|level| each(self.grid.system().parent(cell, level))),
        }
    }
}

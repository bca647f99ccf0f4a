//! Which cells are counted.

use serde::{Deserialize, Serialize};
use throng_core::grid::{Grid, Levels, Splits};

/// A grid, at one level or at a range of them.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cells {
    pub grid: Grid,
    pub levels: Levels,
    /// The cells that are split, for a range of levels. With `None`, every level is counted.
    pub splits: Option<Splits>,
}

/// How the finest cells of a range of levels lie in those that are counted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Nesting(pub(super) Option<Cells>);

impl Nesting {
    /// Whether each cell is counted as itself.
    pub fn is_flat(&self) -> bool {
        self.0.is_none()
    }

    /// Calls `each` for every cell in which a cell of the finest level is counted.
    #[inline]
    pub fn for_each_counted(&self, cell: i64, mut each: impl FnMut(i64)) {
        match &self.0 {
            None => each(cell),
            Some(Cells {
                splits: Some(splits),
                levels,
                ..
            }) => each(splits.leaf(cell, *levels)),
            Some(Cells { grid, levels, .. }) => (levels.coarsest..=levels.finest)
                .for_each(|level| each(grid.system().parent(cell, level))),
        }
    }
}

/// The kind of rows that are being given a `cell`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Located {
    Pings,
    /// One position for each agent and bin.
    Positions,
    /// Pings that keep their coordinates, for `--hold`.
    Sightings,
}

impl Located {
    /// The columns that follow `cell`.
    pub fn kept(self) -> &'static [&'static str] {
        match self {
            Self::Pings => &["agent", "time"],
            Self::Positions => &["agent", "bin_start"],
            Self::Sightings => &["agent", "time", "lat", "lon"],
        }
    }
}

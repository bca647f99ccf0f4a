//! Cells and zones.

mod busy_cells;
mod cell_shapes;
mod cells;
mod distinct_cells;
mod in_zones;

pub use busy_cells::BusyCells;
pub use cell_shapes::{CellShapes, Outlines};
pub use cells::{Cells, Located, Nesting, Places};
pub use distinct_cells::DistinctCells;
pub use in_zones::{NOWHERE, ZoneKeys, Zones};

//! What pings are counted in, a grid's cells or zones, and the `cells` table that lists them.

mod busy_cells;
mod cell_shapes;
mod cells;
mod distinct_cells;
mod in_zones;
mod listing;
mod locate;
mod polygons;

pub use busy_cells::{BusyCells, FindBusyCells};
pub use cell_shapes::CellShapes;
pub use cells::{Cells, Located, Nesting};
pub use distinct_cells::DistinctCells;
pub use in_zones::{NOWHERE, ZoneKeys, Zones};
pub use listing::list_cells;
pub use locate::Places;
pub use polygons::{OpenedPolygons, open_polygons};

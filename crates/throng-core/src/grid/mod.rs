//! Cells on the globe: S2, H3 and geohash. A cell is an `i64` that also tells its level. Also
//! polygons and boxes.

mod areas;
mod bits;
mod geohash;
mod h3;
mod levels;
mod map_box;
mod point;
mod s2;
mod splits;
mod system;

pub use areas::{Area, AreaKey, Areas, Corner, Part};
pub use levels::Levels;
pub use map_box::MapBox;
pub use point::Point;
pub use s2::s2_cells;
use serde::{Deserialize, Serialize};
pub use splits::Splits;
pub use system::System;

/// Defines [`Grid`] from one list of each grid's variant, name and [`System`].
macro_rules! grids {
    ($($variant:ident: $name:literal => $system:expr,)*) => {
        /// A way to divide the globe into cells, which is the value of `--grid`.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, clap::ValueEnum)]
        #[serde(rename_all = "lowercase")]
        pub enum Grid {
            $($variant,)*
        }

        impl Grid {
            /// Every grid.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            /// The grid's name, as `--grid` and the SQL functions spell it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// The operations on the grid's cells.
            #[inline]
            pub fn system(self) -> &'static dyn System {
                match self {
                    $(Self::$variant => &$system,)*
                }
            }
        }
    };
}

// A name is its variant in lower case. A stored grid may be its position in this list, so new grids
// go last.
grids! {
    S2: "s2" => s2::S2,
    H3: "h3" => h3::H3,
    Geohash: "geohash" => geohash::Geohash,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_grid_is_consistent_with_itself() {
        for (grid, token, neighbours) in [
            (Grid::S2, "89c25901", 8),
            (Grid::H3, "882a100d29fffff", 6),
            (Grid::Geohash, "dr5ru6", 8),
        ] {
            let system = grid.system();
            let (cell, level) = (system.parse_token(token).unwrap(), system.default_level());
            assert_eq!(
                (system.token(cell).as_str(), system.level_of(cell)),
                (token, Some(level))
            );
            let (centre, mut found) = (system.centre(cell), [0]);
            system.locate(&[centre.lat], &[centre.lon], level, &mut found);
            assert_eq!(found, [cell]);
            assert_eq!(
                system.level_of(system.parent(cell, level - 2)),
                Some(level - 2)
            );
            assert_eq!(system.neighbours(cell).len(), neighbours);
            assert!(
                system
                    .neighbours(cell)
                    .iter()
                    .all(|&next| system.neighbours(next).contains(&cell))
            );
            let twice_area: f64 = system
                .ring(cell)
                .array_windows()
                .map(|[from, to]| from.lon * to.lat - to.lon * from.lat)
                .sum();
            assert!(twice_area > 0.0, "{grid:?} is anticlockwise");
            assert_eq!(
                (system.level_of(0), system.parse_token("not a token")),
                (None, None)
            );
        }
    }
}

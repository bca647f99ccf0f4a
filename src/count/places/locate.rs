//! The parts of a plan that differ between a grid and zones.
//!
//! Plans are drawn for a grid. Zones have `ZonesExec` in the projection's place, and `ZoneKeysExec`
//! above their counts.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::error::Result as EngineResult;
use datafusion::physical_expr::expressions::{col, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use throng_core::grid::Areas;

use super::cells::{Cells, Located, Nesting};
use super::in_zones::{ZoneKeys, Zones};
use crate::exec::{Branch, Step, cell_function};
use crate::store::Keys;

/// What pings are counted in.
#[derive(Debug, Clone)]
pub enum Places {
    Grid(Cells),
    Zones(Arc<Areas>),
}

impl Places {
    /// How the finest cells lie in those that are counted. It is flat for zones, and for a grid at
    /// one level.
    pub fn nesting(&self) -> Nesting {
        match self {
            Self::Grid(cells) if cells.levels.varies() => Nesting(Some(cells.clone())),
            _ => Nesting(None),
        }
    }

    /// The key columns of counts in these places, or of flows between them.
    pub fn keys(&self, flows: bool) -> Keys {
        match self {
            Self::Grid(_) => Keys::counted(flows),
            Self::Zones(zones) => Keys::counted(flows).of_zones(Some(zones)),
        }
    }

    /// Gives each row its `cell` as the first column, and keeps the others that such rows need.
    pub fn locate(&self, branch: Branch, rows: Located, step: &mut Step) -> EngineResult<Branch> {
        let cells = match self {
            Self::Grid(cells) => cells,
            Self::Zones(zones) => {
                return Ok(branch.then(Zones {
                    zones: step.attach_once(zones)?,
                    rows,
                }));
            }
        };

        let schema = branch.schema();
        let level = lit(ScalarValue::Int64(Some(cells.levels.finest.into())));
        let arguments = vec![col("lat", &schema)?, col("lon", &schema)?, level];
        let cell = ScalarFunctionExpr::try_new(
            cell_function(cells.grid).into(),
            arguments,
            &schema,
            Arc::default(),
        )?;

        let mut columns: Vec<(Arc<dyn PhysicalExpr>, String)> =
            vec![(Arc::new(cell), "cell".into())];
        for &name in rows.kept() {
            columns.push((col(name, &schema)?, name.into()));
        }
        branch.project(columns)
    }

    /// Gives counts in zones the zones' own keys. A grid's cells are their own keys.
    pub fn name(&self, counts: Branch, flows: bool, step: &mut Step) -> EngineResult<Branch> {
        let Self::Zones(zones) = self else {
            return Ok(counts);
        };
        Ok(counts.then(ZoneKeys {
            zones: step.attach_once(zones)?,
            keys: self.keys(flows),
        }))
    }
}

//! The step that writes `cells`.

use std::sync::Arc;

use datafusion::error::Result as EngineResult;
use throng_core::grid::Areas;

use super::cell_shapes::{CellShapes, Outlines, cells_schema};
use super::distinct_cells::DistinctCells;
use crate::engine::Steps;
use crate::error::{Error, Result};
use crate::exec::{Blueprint, Branch, Contents, InputTable, NewTable, Plan, Step, WriteTables};
use crate::input::KeyFormat;
use crate::store::{Entry, Table, Written};

/// Lists each cell or zone among the keys of some rows once, with its geometry. `rows_name` says
/// what the rows are.
///
/// Keys that are neither a grid's cells nor zones have no geometry, and give no table.
pub fn list_cells(
    steps: &mut Steps,
    rows: &NewTable,
    rows_name: &str,
    keys: KeyFormat,
    zones: Option<Arc<Areas>>,
) -> Result<Option<NewTable>> {
    if keys.grid.is_none() && zones.is_none() {
        return Ok(None);
    }
    let schema = cells_schema(&keys.keys, zones.is_some());
    let files = steps.run(
        "listing cells",
        &ListCells {
            files: rows.entries(),
            rows_name,
            keys,
            zones,
        },
    )?;
    Ok(Some(NewTable {
        table: Table::Cells,
        schema,
        files,
    }))
}

/// Lists each cell among a table's keys once.
///
/// ```text
/// WriteTablesExec: cells
///   CellShapesExec
///     RepartitionExec: Hash(cell)
///       DistinctCellsExec
///         DataSourceExec: the table's keys
/// ```
struct ListCells<'a> {
    files: Vec<Entry>,
    rows_name: &'a str,
    keys: KeyFormat,
    zones: Option<Arc<Areas>>,
}

impl Blueprint for ListCells<'_> {
    type Findings = Vec<Written>;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let outlines = match &self.zones {
            Some(zones) => Outlines::Zones(step.attach_once(zones)?),
            None => Outlines::Grid(
                self.keys
                    .grid
                    .ok_or_else(|| Error::internal("cells have no grid"))?,
            ),
        };
        let contents = Contents::Stored {
            name: self.rows_name.into(),
            keys: self.keys.clone(),
            columns: Vec::new(),
        };
        let table = InputTable::new(contents, &self.files, step)?;

        Ok(Branch::scan(&table, &[])?
            .then(DistinctCells {
                outlines: outlines.clone(),
            })
            .shuffle(&["cell"], step)?
            .then(CellShapes {
                outlines,
                keys: self.keys.keys.clone(),
            })
            .end_with(WriteTables::only(Table::Cells)))
    }
}

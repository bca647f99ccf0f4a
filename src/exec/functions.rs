//! The grids' SQL functions: `s2_cell`, `s2_token` and so on, and the same for `h3` and `geohash`.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, StringArray, StructArray,
};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Float64Type, Int64Type};
use datafusion::common::{ScalarValue, exec_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::prelude::SessionContext;
use throng_core::grid::{Grid, Point, System};
use throng_core::lanes::arch;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Operation {
    Cell,
    Token,
    FromToken,
    Parent,
    Centre,
    Polygon,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct GridFunction {
    name: String,
    grid: Grid,
    kind: Operation,
    signature: Signature,
}

const KINDS: [(&str, Operation); 7] = [
    ("cell", Operation::Cell),
    ("token", Operation::Token),
    ("from_token", Operation::FromToken),
    ("parent", Operation::Parent),
    ("centre", Operation::Centre),
    ("center", Operation::Centre),
    ("polygon", Operation::Polygon),
];

/// `s2_cell`, or its like for another grid.
pub fn cell_function(grid: Grid) -> ScalarUDF {
    GridFunction::new(grid, "cell", Operation::Cell).into()
}

/// Every function of every grid.
pub fn functions() -> impl Iterator<Item = ScalarUDF> {
    Grid::ALL
        .into_iter()
        .flat_map(|grid| KINDS.map(|(name, kind)| GridFunction::new(grid, name, kind).into()))
}

/// DataFusion's functions and ours, with no table: what `--where` may call.
pub fn session() -> Arc<SessionState> {
    static SESSION: LazyLock<Arc<SessionState>> = LazyLock::new(|| {
        let context = SessionContext::new();
        functions().for_each(|function| context.register_udf(function));
        Arc::new(context.state())
    });
    SESSION.clone()
}

fn point_fields() -> Fields {
    ["lat", "lon"]
        .map(|name| Field::new(name, DataType::Float64, true))
        .into_iter()
        .collect()
}

impl GridFunction {
    fn new(grid: Grid, name: &str, kind: Operation) -> Self {
        Self {
            name: format!("{}_{name}", grid.name()),
            grid,
            kind,
            signature: Signature::user_defined(Volatility::Immutable),
        }
    }

    /// The common call: one level, and every point in range. `None` for any other.
    fn cells_at_one_level(&self, arguments: &[ColumnarValue]) -> Result<Option<Int64Array>> {
        let [
            ColumnarValue::Array(lat),
            ColumnarValue::Array(lon),
            ColumnarValue::Scalar(level),
        ] = arguments
        else {
            return Ok(None);
        };
        let &ScalarValue::Int64(Some(level)) = level else {
            return Ok(None);
        };
        let has_nulls = lat.null_count() + lon.null_count() > 0;
        let [lat, lon] =
            [lat, lon].map(|degrees| &degrees.as_primitive::<Float64Type>().values()[..]);
        if has_nulls || !all_in_range(lat, lon) {
            return Ok(None);
        }
        let mut cells = vec![0; lat.len()];
        self.grid
            .system()
            .locate(lat, lon, self.level(level)?, &mut cells);
        Ok(Some(cells.into()))
    }

    fn level(&self, level: i64) -> Result<u8> {
        let levels = self.grid.system().levels();
        match u8::try_from(level) {
            Ok(level) if levels.contains(&level) => Ok(level),
            _ => exec_err!(
                "{}: the level must be from {} to {}, not {level}",
                self.name,
                levels.start(),
                levels.end()
            ),
        }
    }

    /// Null for a point that is null or out of range.
    fn cells(
        &self,
        lat: &Float64Array,
        lon: &Float64Array,
        levels: &Int64Array,
    ) -> Result<Int64Array> {
        let is_valid = |row: usize| lat.is_valid(row) && lon.is_valid(row) && levels.is_valid(row);
        let usable = |row: usize| {
            is_valid(row)
                && Point {
                    lat: lat.value(row),
                    lon: lon.value(row),
                }
                .is_in_range()
        };
        let rows: Vec<usize> = (0..lat.len()).collect();
        let mut cells = vec![0; lat.len()];
        for run in
            rows.chunk_by(|&a, &b| usable(a) == usable(b) && levels.value(a) == levels.value(b))
        {
            let rows = run[0]..run[0] + run.len();
            if usable(run[0]) {
                let level = self.level(levels.value(run[0]))?;
                self.grid.system().locate(
                    &lat.values()[rows.clone()],
                    &lon.values()[rows.clone()],
                    level,
                    &mut cells[rows],
                );
            }
        }
        Ok(Int64Array::new(
            cells.into(),
            Some(rows.into_iter().map(usable).collect()),
        ))
    }
}

/// Whether every point lies on the globe. There is no branch, so the loop vectorises.
fn all_in_range(lat: &[f64], lon: &[f64]) -> bool {
    arch().dispatch(
        #[inline(always)]
        || {
            let mut all = true;
            for (&lat, &lon) in lat.iter().zip(lon) {
                all &= Point { lat, lon }.is_in_range();
            }
            all
        },
    )
}

/// The polygon as well-known text.
fn outline(system: &dyn System, cell: i64) -> String {
    let corners: Vec<String> = system
        .ring(cell)
        .iter()
        .map(|corner| format!("{} {}", corner.lon, corner.lat))
        .collect();
    format!("POLYGON (({}))", corners.join(", "))
}

impl ScalarUDFImpl for GridFunction {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, given: &[DataType]) -> Result<Vec<DataType>> {
        let (types, usage) = match self.kind {
            Operation::Cell => (
                vec![DataType::Float64, DataType::Float64, DataType::Int64],
                "lat, lon, level",
            ),
            Operation::FromToken => (vec![DataType::Utf8], "token"),
            Operation::Parent => (vec![DataType::Int64; 2], "cell, level"),
            _ => (vec![DataType::Int64], "cell"),
        };
        if given.len() != types.len() {
            return plan_err!("write {}({usage})", self.name);
        }
        // An unsigned id may not fit in a signed one, so it is not cast: its bits are read.
        let keep_unsigned = |(wanted, given): (DataType, &DataType)| {
            if wanted == DataType::Int64 && *given == DataType::UInt64 {
                given.clone()
            } else {
                wanted
            }
        };
        Ok(types.into_iter().zip(given).map(keep_unsigned).collect())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(match self.kind {
            Operation::Cell | Operation::FromToken | Operation::Parent => DataType::Int64,
            Operation::Token | Operation::Polygon => DataType::Utf8,
            Operation::Centre => DataType::Struct(point_fields()),
        })
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        if self.kind == Operation::Cell
            && let Some(cells) = self.cells_at_one_level(&call.args)?
        {
            return Ok(ColumnarValue::Array(Arc::new(cells)));
        }
        let arrays = call
            .args
            .iter()
            .map(|value| value.to_array(call.number_rows))
            .collect::<Result<Vec<_>>>()?;
        let system = self.grid.system();
        let integers = |at: usize| match arrays[at].as_primitive_opt::<Int64Type>() {
            Some(signed) => signed.clone(),
            None => arrays[at]
                .as_primitive::<datafusion::arrow::datatypes::UInt64Type>()
                .unary(|bits| bits as i64),
        };
        let cells = || {
            integers(0)
                .iter()
                .map(|cell| cell.filter(|&cell| system.level_of(cell).is_some()))
                .collect::<Vec<_>>()
                .into_iter()
        };
        let result: ArrayRef = match self.kind {
            Operation::Cell => Arc::new(self.cells(
                arrays[0].as_primitive::<Float64Type>(),
                arrays[1].as_primitive(),
                &integers(2),
            )?),
            Operation::Token => Arc::new(
                cells()
                    .map(|cell| Some(system.token(cell?)))
                    .collect::<StringArray>(),
            ),
            Operation::Polygon => Arc::new(
                cells()
                    .map(|cell| Some(outline(system, cell?)))
                    .collect::<StringArray>(),
            ),
            Operation::FromToken => Arc::new(
                arrays[0]
                    .as_string::<i32>()
                    .iter()
                    .map(|token| system.parse_token(token?))
                    .collect::<Int64Array>(),
            ),
            Operation::Parent => {
                let parent = |(cell, level): (Option<i64>, Option<i64>)| {
                    let both = cell.zip(level.map(|level| self.level(level)).transpose()?);
                    Ok(both
                        .filter(|&(cell, level)| Some(level) <= system.level_of(cell))
                        .map(|(cell, level)| system.parent(cell, level)))
                };
                Arc::new(
                    cells()
                        .zip(&integers(1))
                        .map(parent)
                        .collect::<Result<Int64Array>>()?,
                )
            }
            Operation::Centre => {
                let centres: Vec<_> = cells().map(|cell| Some(system.centre(cell?))).collect();
                let lat: Float64Array = centres
                    .iter()
                    .map(|centre| Some(centre.as_ref()?.lat))
                    .collect();
                let lon: Float64Array = centres
                    .iter()
                    .map(|centre| Some(centre.as_ref()?.lon))
                    .collect();
                let nulls = lat.nulls().cloned();
                Arc::new(StructArray::try_new(
                    point_fields(),
                    vec![Arc::new(lat), Arc::new(lon)],
                    nulls,
                )?)
            }
        };
        Ok(result.into())
    }
}

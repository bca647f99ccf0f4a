//! `dglm(count, bin_start [, ahead])`: the paper's model as an aggregate function.
//!
//! Rows come in any order and on any partition, so the state is the group's rows, and the model
//! runs at the end.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, StructArray, TimestampMicrosecondArray,
};
use datafusion::arrow::datatypes::{
    DataType, Field, FieldRef, Fields, Float64Type, Int64Type, TimeUnit, TimestampMicrosecondType,
};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::ScalarValue;
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::error::Result as EngineResult;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Signature, Volatility};
use datafusion::physical_expr::expressions::Literal;
use throng_core::time::{DAY, Length, Timestamp, Zone};

use super::messages::failure;
use super::series::{BinForecast, Row, forecast_rows};
use crate::error::{Result, refuse, user};
use crate::store::instant_type;

const USAGE: &str = "dglm(count, bin_start) or dglm(count, bin_start, ahead)";
/// The columns of quantiles, with their levels.
const QUANTILES: [(&str, f64); 3] = [("median", 0.5), ("lo_90", 0.05), ("hi_90", 0.95)];

/// The `dglm` aggregate function.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct DglmAggregate(Signature);

impl Default for DglmAggregate {
    fn default() -> Self {
        Self(Signature::user_defined(Volatility::Immutable))
    }
}

/// The fields of one bin's forecast. Its `bin_start` has the type of the argument.
fn forecast_fields(time: &DataType) -> Fields {
    let first = [
        Field::new("bin_start", time.clone(), true),
        Field::new("mean", DataType::Float64, true),
    ];
    first
        .into_iter()
        .chain(QUANTILES.map(|(name, _)| Field::new(name, DataType::Int64, true)))
        .collect()
}

fn list_of(item: DataType) -> DataType {
    DataType::new_list(item, true)
}

fn as_list(items: impl Array + 'static) -> ScalarValue {
    SingleRowListArrayBuilder::new(Arc::new(items)).build_list_scalar()
}

/// The third argument: a number of bins, or a length of time.
fn ahead(call: &AccumulatorArgs) -> Result<Length> {
    let Some(argument) = call.exprs.get(2) else {
        return Ok(Length::Seconds(DAY));
    };
    let constant = argument
        .downcast_ref::<Literal>()
        .and_then(|literal| literal.value().to_array().ok());
    let text = constant.and_then(|value| array_value_to_string(&value, 0).ok());
    match text.and_then(|text| text.parse().ok()) {
        Some(length) => Ok(length),
        None => refuse!(
            "the third argument of dglm is how far to forecast; give a constant, such as 12 bins or '6h'"
        ),
    }
}

impl AggregateUDFImpl for DglmAggregate {
    fn name(&self) -> &str {
        "dglm"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn coerce_types(&self, given: &[DataType]) -> EngineResult<Vec<DataType>> {
        let wrong = || failure(user!("write {USAGE}, with a number and then a time"));
        let ([count, time] | [count, time, _]) = given else {
            return Err(wrong());
        };

        let time = match time {
            DataType::Timestamp(_, zone) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            time if time.is_string() || matches!(time, DataType::Date32 | DataType::Date64) => {
                instant_type()
            }
            _ => return Err(wrong()),
        };
        if !count.is_numeric() && !count.is_null() {
            return Err(wrong());
        }
        Ok([DataType::Float64, time]
            .into_iter()
            .chain(given.get(2).cloned())
            .collect())
    }

    fn return_type(&self, given: &[DataType]) -> EngineResult<DataType> {
        Ok(list_of(DataType::Struct(forecast_fields(&given[1]))))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> EngineResult<Vec<FieldRef>> {
        let field = |name, item| {
            Arc::new(Field::new(
                format_state_name(call.name, name),
                list_of(item),
                true,
            ))
        };
        Ok(vec![
            field("counts", DataType::Float64),
            field("times", DataType::Int64),
        ])
    }

    fn accumulator(&self, call: AccumulatorArgs) -> EngineResult<Box<dyn Accumulator>> {
        let time_type = call.expr_fields[1].data_type().clone();
        let ahead = ahead(&call).map_err(failure)?;
        Ok(Box::new(GroupRows {
            rows: Vec::new(),
            is_distinct: call.is_distinct,
            time_type,
            ahead,
        }))
    }
}

/// One group's rows so far.
#[derive(Debug)]
struct GroupRows {
    rows: Vec<Row>,
    is_distinct: bool,
    time_type: DataType,
    ahead: Length,
}

impl GroupRows {
    /// Adds rows whose times are in microseconds. A time that is null belongs to no bin.
    fn add(&mut self, counts: &ArrayRef, times: impl Iterator<Item = Option<i64>>) {
        for (count, micros) in counts.as_primitive::<Float64Type>().iter().zip(times) {
            if let Some(micros) = micros {
                self.rows.push(Row {
                    start: Timestamp::from_micros(micros),
                    count,
                });
            }
        }
    }

    /// The zone whose clock the bins follow, which is the one that the times are shown in.
    fn zone(&self) -> Zone {
        let DataType::Timestamp(_, Some(name)) = &self.time_type else {
            return Zone::UTC;
        };
        Zone::named(name).unwrap_or(Zone::UTC)
    }

    /// The forecasts as columns, in the order of [`forecast_fields`].
    fn columns_of(&self, forecasts: &[BinForecast]) -> Vec<ArrayRef> {
        let starts = TimestampMicrosecondArray::from_iter_values(
            forecasts.iter().map(|bin| bin.start.micros()),
        );
        let means =
            Float64Array::from_iter_values(forecasts.iter().map(|bin| bin.distribution.mean()));
        let mut columns: Vec<ArrayRef> = vec![
            Arc::new(starts.with_data_type(self.time_type.clone())),
            Arc::new(means),
        ];
        for (_, level) in QUANTILES {
            let quantiles = forecasts
                .iter()
                .map(|bin| bin.distribution.quantile(level) as i64);
            columns.push(Arc::new(Int64Array::from_iter_values(quantiles)));
        }
        columns
    }
}

impl Accumulator for GroupRows {
    fn update_batch(&mut self, values: &[ArrayRef]) -> EngineResult<()> {
        self.add(
            &values[0],
            values[1].as_primitive::<TimestampMicrosecondType>().iter(),
        );
        Ok(())
    }

    fn state(&mut self) -> EngineResult<Vec<ScalarValue>> {
        let counts: Float64Array = self.rows.iter().map(|row| row.count).collect();
        let times = Int64Array::from_iter_values(self.rows.iter().map(|row| row.start.micros()));
        Ok(vec![as_list(counts), as_list(times)])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> EngineResult<()> {
        let count_lists = states[0].as_list::<i32>().iter().flatten();
        let time_lists = states[1].as_list::<i32>().iter().flatten();
        for (counts, times) in count_lists.zip(time_lists) {
            self.add(&counts, times.as_primitive::<Int64Type>().iter());
        }
        Ok(())
    }

    fn evaluate(&mut self) -> EngineResult<ScalarValue> {
        self.rows.sort_unstable_by_key(|row| row.start);
        if self.is_distinct {
            self.rows.dedup();
        }

        let fields = forecast_fields(&self.time_type);
        let Some(forecasts) =
            forecast_rows(&self.rows, self.zone(), self.ahead).map_err(failure)?
        else {
            return ScalarValue::try_new_null(&list_of(DataType::Struct(fields)));
        };
        Ok(as_list(StructArray::try_new(
            fields,
            self.columns_of(&forecasts),
            None,
        )?))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.rows.capacity() * size_of::<Row>()
    }
}

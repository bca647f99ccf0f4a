//! Turns a column, as a file has it, into what a condition takes it for.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, AsArray, BooleanArray, Decimal128Array, StringArray, TimestampMicrosecondArray,
};
use datafusion::arrow::compute::{cast, nullif};
use datafusion::arrow::datatypes::{DataType, Field, Float32Type, Float64Type, TimeUnit};
use throng_core::text::{DecimalMark, bare, is_null};
use throng_core::time::{READABLE, TimeFormat, Zone};

use crate::error::{Error, Result, quoted, user};
use crate::input::columns::{Extremes, as_text, floats};
use crate::input::time::TimeReader;
use crate::input::{Summarised, Tally, TimeOptions};
use crate::store::Location;

/// A type that fits any 64-bit integer, signed or not.
const LONG_INTEGER: DataType = DataType::Decimal128(20, 0);

/// What a condition takes a column for. All but the first are ways to read text, in which what is
/// not of that kind is null. A later one wins a tie.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReadAs {
    AsStored,
    /// The text is read only to ask whether it is null.
    Presence,
    Truth,
    Time,
    Number,
    Integer,
}

impl ReadAs {
    /// The type that the condition sees, for a column that the file has as `stored`.
    pub fn data_type(self, stored: &DataType) -> DataType {
        match self {
            Self::AsStored | Self::Presence => stored.clone(),
            Self::Truth => DataType::Boolean,
            Self::Time => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Number => DataType::Float64,
            Self::Integer => LONG_INTEGER,
        }
    }
}

/// How one file writes values as text.
pub struct TextForm<'a> {
    pub file: &'a Location,
    /// Whether the file has no nulls, but only ways to spell them.
    pub is_text_file: bool,
    pub mark: DecimalMark,
    pub times: &'a TimeOptions,
    /// The column that `--time-format` describes.
    pub time_column: Option<usize>,
}

impl<'a> TextForm<'a> {
    /// The form of the values of partitions and statistics, which have true nulls and a decimal
    /// point.
    pub fn of_folders(file: &'a Location, times: &'a TimeOptions) -> Self {
        Self {
            file,
            is_text_file: false,
            mark: DecimalMark::Point,
            times,
            time_column: None,
        }
    }
}

impl BoundColumn {
    /// The column in the type that the plan expects. NaN becomes null, and so does text that is not
    /// of its kind.
    pub fn read(&self, array: &ArrayRef, form: &TextForm, tally: &mut Tally) -> Result<ArrayRef> {
        let misfit = |cause| {
            user!(
                "the column {} of {} does not fit its table ({cause}); repair the table",
                quoted(self.field.name()),
                form.file
            )
        };
        let texts = || as_text(array).unwrap_or_else(|| StringArray::new_null(array.len()));
        let without = |is_nothing: fn(&str) -> bool| {
            Arc::new(
                texts()
                    .iter()
                    .map(|text| text.filter(|text| !is_nothing(text)))
                    .collect::<StringArray>(),
            )
        };

        let array: ArrayRef = match self.reading {
            ReadAs::AsStored if form.is_text_file => without(str::is_empty),
            ReadAs::Presence if form.is_text_file => without(is_null),
            ReadAs::AsStored | ReadAs::Presence => array.clone(),
            ReadAs::Truth => Arc::new(texts()),
            ReadAs::Time => self.times(&(Arc::new(texts()) as ArrayRef), form, tally)?,
            ReadAs::Number => Arc::new(
                floats(&(Arc::new(texts()) as ArrayRef), form.mark)
                    .ok_or_else(|| Error::internal("text has no numbers"))?,
            ),
            ReadAs::Integer => {
                let integers: Decimal128Array = texts()
                    .iter()
                    .map(|text| bare(text?).parse().ok())
                    .collect();
                Arc::new(integers.with_data_type(LONG_INTEGER))
            }
        };

        let array = cast(&array, self.field.data_type()).map_err(misfit)?;
        nan_as_null(array)
    }

    /// Reads partition values or statistics as [`Self::read`] does rows. Returns `None` if they do
    /// not fit.
    pub fn read_statistic(&self, array: &ArrayRef, form: &TextForm) -> Option<ArrayRef> {
        self.read(array, form, &mut Tally::default()).ok()
    }

    /// The column's extremes in each chunk, in the type that the plan expects.
    pub fn extremes(&self, table: &dyn Summarised, form: &TextForm) -> Option<Extremes> {
        // Text does not sort as the numbers or times in it do.
        let stored = table
            .extremes(self.column)
            .filter(|_| self.reading == ReadAs::AsStored)?;
        Some(Extremes {
            least: self.read_statistic(&stored.least, form)?,
            most: self.read_statistic(&stored.most, form)?,
            // NaN is read as null, which no count of nulls knows.
            nulls: stored
                .nulls
                .filter(|_| !self.field.data_type().is_floating()),
        })
    }

    /// Reads text as times: as written, or in UTC if they state an offset. That is how the engine
    /// compares stored timestamps too.
    fn times(&self, texts: &ArrayRef, form: &TextForm, tally: &mut Tally) -> Result<ArrayRef> {
        let applies = |format: &TimeFormat| {
            matches!(format, TimeFormat::Order(_)) || form.time_column == Some(self.column)
        };
        let options = TimeOptions {
            format: form.times.format.clone().filter(applies),
            zone: Zone::UTC,
            ..*form.times
        };

        let mut notes = Tally::default();
        let times = TimeReader::new(&options).read(texts, form.file, &mut notes)?;
        tally.dates.merge(notes.dates);
        Ok(Arc::new(
            times
                .iter()
                .map(|time| READABLE.contains(time).then_some(*time))
                .collect::<TimestampMicrosecondArray>(),
        ))
    }
}

/// Turns NaN into null. The engine puts NaN above every number, and statistics leave it out. pandas
/// means a null by it.
fn nan_as_null(array: ArrayRef) -> Result<ArrayRef> {
    let is_nan = match array.data_type() {
        DataType::Float64 => {
            BooleanArray::from_unary(array.as_primitive::<Float64Type>(), f64::is_nan)
        }
        DataType::Float32 => {
            BooleanArray::from_unary(array.as_primitive::<Float32Type>(), f32::is_nan)
        }
        _ => return Ok(array),
    };
    nullif(&array, &is_nan).map_err(Error::internal)
}

/// A column, read in one way.
#[derive(Clone)]
pub struct BoundColumn {
    pub column: usize,
    pub reading: ReadAs,
    /// The column's name and type, as the plan knows them.
    pub field: Field,
}

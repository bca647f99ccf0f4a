//! The order of day and month, and longitudes that run to 360: what only the data can say about how
//! to read it.
//!
//! Most inputs need neither, so none is surveyed in advance. Reading stops at the first sign of
//! one, the format is changed, and reading starts again.

use datafusion::error::Result as EngineResult;
use throng_core::time::{DateOrder, TimeFormat, Window};

use crate::count::input::{Context, Conventions};
use crate::engine::Steps;
use crate::error::{Error, Result};
use crate::exec::{Blueprint, Branch, Contents, Discard, InputTable, Plan, Step, within};
use crate::input::{DataFile, PingFormat, Tally};

/// How a job's user can settle dates that the data does not.
pub const DATE_ORDER_ADVICE: &str = "pass --time-format dmy or --time-format mdy";

/// Fails if the pings that were read show that their longitudes run to 360, which their format did
/// not allow.
pub fn check_longitudes(tally: &Tally) -> Result<()> {
    if tally.longitudes.run_to_360() {
        return Err(Error::Longitudes(
            "the longitudes run from 0 to 360; convert them to -180 to 180".into(),
        ));
    }
    Ok(())
}

/// Changes a format so that reading again will get past `error`, or else returns the error.
///
/// `find_date_order` is given the format for a survey of dates. Each change is made once at most.
pub fn adapt(
    format: &mut PingFormat,
    error: Error,
    find_date_order: impl FnOnce(&PingFormat) -> Result<Option<DateOrder>>,
) -> Result<()> {
    match error {
        Error::DateOrder(_) if date_order(format).is_none() => {
            let order = find_date_order(&format.surveying_dates())?.ok_or(error)?;
            format.times.format = Some(TimeFormat::Order(order));
        }
        Error::Longitudes(_) if !format.longitudes_to_360 => format.longitudes_to_360 = true,
        error => return Err(error),
    }
    Ok(())
}

/// Calls `read` until it no longer shows that `format` must change. Both functions work through
/// `reader`.
pub fn read_until_settled<Reader, T>(
    reader: &mut Reader,
    format: &mut PingFormat,
    read: impl Fn(&mut Reader, &PingFormat) -> Result<T>,
    find_date_order: impl Fn(&mut Reader, &PingFormat) -> Result<Option<DateOrder>>,
) -> Result<T> {
    loop {
        match read(reader, format) {
            Ok(outcome) => return Ok(outcome),
            Err(error) => adapt(format, error, |surveying| {
                find_date_order(reader, surveying)
            })?,
        }
    }
}

fn date_order(format: &PingFormat) -> Option<DateOrder> {
    if let Some(TimeFormat::Order(order)) = format.times.format {
        Some(order)
    } else {
        None
    }
}

/// What the data has shown, once it has been read with a `settled` format. An order that a flag
/// gave is not among it.
pub fn conventions_of(settled: &PingFormat, context: Context) -> Conventions {
    let was_shown = settled.times.format != context.settings.flags.time.time_format;
    Conventions {
        date_order: date_order(settled)
            .filter(|_| was_shown)
            .or(context.input.conventions.date_order),
        longitudes_to_360: settled.longitudes_to_360,
    }
}

/// The order of day and month that some files show, or failing that the one that the run before
/// found.
pub fn survey_dates(
    steps: &mut Steps,
    context: Context,
    files: &[DataFile],
    format: &PingFormat,
) -> Result<Option<DateOrder>> {
    let tally = steps.run(
        "reading dates",
        &SurveyDates {
            files,
            format,
            window: context.input.window,
        },
    )?;
    tally
        .dates
        .settle(context.input.conventions.date_order, DATE_ORDER_ADVICE)
}

/// Reads pings' dates until one shows its order, and keeps no row. It has no shuffle.
///
/// ```text
/// DiscardExec
///   DataSourceExec: pings
/// ```
struct SurveyDates<'a> {
    files: &'a [DataFile],
    format: &'a PingFormat,
    window: Window,
}

impl Blueprint for SurveyDates<'_> {
    type Findings = Tally;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let table = InputTable::new(Contents::Pings(self.format.clone()), self.files, step)?;
        Ok(Branch::scan_first(&table, 0, &within("time", self.window))?.end_with(Discard))
    }
}

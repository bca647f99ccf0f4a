//! Counts all of an input's pings.

use throng_core::grid::Splits;

use super::conventions::{conventions_of, read_until_settled, survey_dates};
use super::method::{count_pings, pings_to_count};
use super::sizing::find_splits;
use crate::count::ending::WriteCounts;
use crate::count::input::Context;
use crate::count::settle::RawCounts;
use crate::engine::Steps;
use crate::error::Result;
use crate::input::PingFormat;

/// Counts the pings in the input's window. An update gives the `saved_splits` of the cells that it
/// must keep to.
pub fn count_all(
    steps: &mut Steps,
    context: Context,
    saved_splits: Option<&Splits>,
) -> Result<RawCounts> {
    let count = |steps: &mut Steps, format: &PingFormat| {
        let splits = match saved_splits {
            Some(splits) => splits.clone(),
            None => find_splits(steps, context, format)?,
        };
        let pings = pings_to_count(context, format.clone(), splits.clone())?;
        let counted = count_pings(steps, "counting", context, pings, &WriteCounts)?;
        Ok(RawCounts {
            splits,
            conventions: conventions_of(format, context),
            ..counted.into_raw(context.keys(), context)
        })
    };
    let find_date_order = |steps: &mut Steps, format: &PingFormat| {
        survey_dates(steps, context, &context.input.listing.files, format)
    };

    read_until_settled(steps, &mut context.ping_format(), count, find_date_order)
}

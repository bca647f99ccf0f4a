//! Takes in counts that were made elsewhere: checks them, and copies them into the run.

mod survey;

use datafusion::arrow::datatypes::Schema;
use survey::TableShape;
use throng_core::grid::Splits;

use super::ending::{WriteCounts, WrittenCounts};
use super::hold::UnheldTotals;
use super::input::{Context, Conventions, Source};
use super::regroup::{Merge, Regroup, from_whole_bin, stored_counts};
use super::settle::RawCounts;
use crate::engine::Steps;
use crate::error::{Result, refuse};
use crate::input::{CountFormat, Tally, keys_among};
use crate::settings::Settings;
use crate::store::Keys;

/// Checks a table's counts, or another run's, and copies them. An update gives the `saved_keys`
/// that they must have.
pub fn import(steps: &mut Steps, context: Context, saved_keys: Option<&Keys>) -> Result<RawCounts> {
    let Context { input, settings } = context;
    let shape = match input.source.run() {
        Some(run) => TableShape::of_run(run, context),
        None => survey::survey(steps, context, saved_keys.is_some())?,
    };
    let TableShape {
        keys,
        clock,
        columns,
        date_order,
        unkeyed,
    } = shape;

    let keys = saved_keys
        .cloned()
        .unwrap_or_else(|| as_stored(keys, settings));
    if keys.is_flow()
        && settings
            .options
            .as_ref()
            .is_some_and(|options| options.signals() > 0)
    {
        refuse!(
            "--parent-level and --neighbours have no meaning for flows, since a pair of cells has neither; drop them"
        );
    }

    let checking = Regroup {
        files: input.listing.files.clone(),
        window: from_whole_bin(input.window, clock),
        merge: Merge::Refuse {
            input: input.name.clone(),
            zone: columns.times.zone,
            unkeyed,
        },
        format: CountFormat {
            columns,
            ..stored_counts(context.key_format(keys.clone()), clock)
        },
        ending: &WriteCounts,
    };
    let (tally, written) = steps.run("checking counts", &checking)?;

    Ok(RawCounts {
        warning: doubt_about_absent_rows(context, &written, &tally),
        keys,
        clock,
        written,
        unheld: UnheldTotals::default(),
        splits: Splits::default(),
        tally,
        conventions: Conventions {
            date_order: date_order.or(input.conventions.date_order),
            longitudes_to_360: false,
        },
    })
}

/// The keys that a run will have if it is made from a table with these columns.
pub fn keys_of_table(columns: &Schema, settings: &Settings) -> Keys {
    as_stored(
        keys_among(columns, &settings.flags.counts.key_column),
        settings,
    )
}

/// A grid's cells are stored as integers, though a table may have their tokens.
fn as_stored(mut keys: Keys, settings: &Settings) -> Keys {
    if settings.grid.is_some() {
        keys.0.iter_mut().for_each(|column| column.text = false);
    }
    keys
}

/// A warning if a table writes its zeros and yet lacks rows, which were then probably no zeros.
fn doubt_about_absent_rows(
    context: Context,
    written: &WrittenCounts,
    tally: &Tally,
) -> Option<String> {
    let is_unsettled = matches!(context.input.source, Source::Table)
        && context.settings.given.counts.absent.is_none();
    let feeds = || written.sums.0.values().map(|sums| sums.feed);
    let has_zeros = feeds().any(|feed| feed.rows > feed.occupied);
    let rows_if_full = feeds().map(|feed| feed.rows).max()? * feeds().len() as u64;
    (is_unsettled && has_zeros && tally.rows_used() < rows_if_full).then(|| {
        "the table has zeros, but some keys have no row in some bins, which was taken for zero too; if those are unknown, pass --absent missing".into()
    })
}

//! A zone that is added to a run is missing, and not zero, in the bins whose pings have expired.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, StringArray};
use throng_core::grid::AreaKey;
use throng_core::time::{Span, Timestamp};

use super::tonight::Tonight;
use crate::engine::Steps;
use crate::error::{Result, refuse};
use crate::settings::inherit::KEEP_THE_HISTORY;
use crate::store::{Ledger, Table, TableWriter, Written, counts_schema, instants};

/// Writes a null count for each added zone in each frozen one of the run's `bins`.
pub fn mark_missing(
    steps: &Steps,
    tonight: Tonight,
    ledger: &mut Ledger,
    bins: Span,
) -> Result<Vec<Written>> {
    let settings = tonight.context.settings;
    let frozen = ledger.frozen.within(bins);
    let (Some(hull), [first_zone, ..]) = (frozen.hull(), tonight.added_zones()) else {
        return Ok(Vec::new());
    };
    if settings.flows {
        refuse!(
            "--zones adds the zone {first_zone} to a run of flows whose first pings have expired; {KEEP_THE_HISTORY}"
        );
    }
    if steps.is_dry_run() {
        return Ok(Vec::new());
    }

    let all = settings.clock.bins(hull.start).map(|bin| bin.start);
    let starts: Vec<Timestamp> = all
        .take_while(|&start| start < hull.end)
        .filter(|&start| frozen.contains(start))
        .collect();
    for &start in &starts {
        // Should its pings come back, the bin's rows must differ from those that are counted then.
        let record = Arc::make_mut(ledger.bins.entry(start).or_default());
        record.digest = record.digest.wrapping_add(1);
    }

    let schema = Arc::new(counts_schema(&tonight.context.keys()));
    let mut writer = TableWriter::new(Table::Counts, schema, steps.scratch()?);
    let times = instants(Vec::from_iter(starts.iter().map(|start| start.micros())));
    let nulls: ArrayRef = Arc::new(Int64Array::new_null(starts.len()));
    for zone in tonight.added_zones() {
        writer.write(vec![
            repeated(zone, starts.len()),
            times.clone(),
            nulls.clone(),
        ])?;
    }
    let dated = |file| Written {
        from: Some(hull.start),
        until: Some(hull.end),
        ..file
    };
    Ok(writer.finish()?.into_iter().map(dated).collect())
}

fn repeated(key: &AreaKey, rows: usize) -> ArrayRef {
    match key {
        AreaKey::Integer(key) => Arc::new(Int64Array::from_value(*key, rows)),
        AreaKey::Text(key) => Arc::new(StringArray::new_repeated(key, rows)),
    }
}

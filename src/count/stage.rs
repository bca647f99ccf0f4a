//! The count stage, for each kind of baseline.

use super::input::{Context, Source};
use super::output::Counts;
use super::{incremental, pings, settle, table};
use crate::baseline::{Baseline, Update};
use crate::engine::Steps;
use crate::error::Result;

/// Counts the input, or takes its counts in, and judges the span and its bins.
pub fn count(steps: &mut Steps, context: Context, baseline: &Baseline) -> Result<Counts> {
    match baseline {
        Baseline::None => count_afresh(steps, context),
        Baseline::Update(update) => count_after(steps, context, update),
        Baseline::Incremental(incremental) => incremental::count_night(steps, context, incremental),
    }
}

fn count_afresh(steps: &mut Steps, context: Context) -> Result<Counts> {
    let raw = match context.input.source {
        Source::Pings => pings::count_all(steps, context, None)?,
        Source::Table | Source::Run(_) => table::import(steps, context, None)?,
    };
    settle::afresh(steps, context, raw)
}

fn count_after(steps: &mut Steps, context: Context, update: &Update) -> Result<Counts> {
    let raw = match context.input.source {
        Source::Pings => pings::count_all(steps, context, Some(&update.state.splits))?,
        Source::Table | Source::Run(_) => {
            table::import(steps, context, Some(&update.run.manifest.keys))?
        }
    };
    settle::after(steps, context, raw, update)
}

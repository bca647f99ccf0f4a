//! Puts a night's counts in the place of the old ones.

use std::collections::BTreeSet;

use datafusion::error::Result as EngineResult;
use throng_core::time::{Periods, Seconds, Span, Timestamp};

use super::pick_bins::PickBins;
use super::tonight::Tonight;
use crate::count::regroup::{stored_counts, to_read};
use crate::engine::Steps;
use crate::error::Result;
use crate::exec::{Blueprint, Branch, Contents, InputTable, Plan, Step, WriteTables};
use crate::input::{CountFormat, DataFile};
use crate::store::{Table, Written};

/// The files of `counts` after a night.
pub struct Spliced {
    /// The files that were written tonight.
    pub files: Vec<Written>,
    /// The paths of the last night's files that stay.
    pub kept: BTreeSet<String>,
}

/// Writes the `new` counts of the `stale` bins, and what stays of the old files that had any of
/// those.
///
/// `bins` are those of the whole run, outside which nothing is written.
pub fn splice(
    steps: &mut Steps,
    tonight: Tonight,
    new: &[Written],
    stale: &Periods,
    bins: Span,
) -> Result<Spliced> {
    let old = tonight
        .last_night
        .map(|last| last.run.listed_files(Table::Counts))
        .transpose()?;
    let mut kept = BTreeSet::new();
    let mut to_cut = Vec::new();
    for (listed, entry) in old.unwrap_or_default() {
        // A file with no dates stands for an empty table.
        let (Some(from), Some(until)) = (listed.from, listed.until) else {
            continue;
        };
        if stale.touches(Span::new(from, until)) {
            to_cut.push(entry.into());
        } else {
            kept.insert(listed.path.clone());
        }
    }

    let context = tonight.context;
    let format = stored_counts(context.key_format(context.keys()), context.settings.clock);
    let cuts = cuts(bins.end, tonight.incremental.revise);
    let mut pick = |name: &str, files: Vec<DataFile>, wanted: &Periods| {
        let bins = wanted.within(bins);
        if bins.is_empty() {
            return Ok(Vec::new());
        }
        steps.run(
            name,
            &PickCounts {
                files,
                format: &format,
                bins,
                cuts: &cuts,
            },
        )
    };

    let mut files = pick("keeping counts", to_cut, &stale.complement())?;
    files.extend(pick("adding counts", to_read(new), stale)?);
    Ok(Spliced { files, kept })
}

/// Where the files of counts are cut: 1, 2, 4 and more days before the `end`, until `revise` is
/// passed.
///
/// Late data is mostly recent, so a later night then rewrites little besides what has changed.
fn cuts(end: Timestamp, revise: Seconds) -> Vec<Timestamp> {
    let ages = std::iter::successors(Some(Seconds::DAY), |&age| {
        (age <= revise).then_some(Seconds(2 * age.0))
    });
    ages.map(|age| end - age).collect()
}

/// Copies the counts of some bins, into files that each cover a part of the time. It has no
/// shuffle.
///
/// ```text
/// WriteTablesExec: counts
///   PickBinsExec
///     DataSourceExec: counts
/// ```
struct PickCounts<'a> {
    files: Vec<DataFile>,
    format: &'a CountFormat,
    bins: Periods,
    /// The instants at which one part ends and the next begins.
    cuts: &'a [Timestamp],
}

impl Blueprint for PickCounts<'_> {
    type Findings = Vec<Written>;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let table = InputTable::new(Contents::Counts(self.format.clone()), &self.files, step)?;
        let keys = self.format.keys.keys.clone();
        Ok(Branch::scan(&table, &[])?
            .then(PickBins {
                keys,
                bins: step.attach(&self.bins)?,
                cuts: self.cuts.to_vec(),
            })
            .end_with(WriteTables {
                tables: vec![Table::Counts],
                dated_by: Some("bin_start".into()),
            }))
    }
}

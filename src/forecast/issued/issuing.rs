//! Which files of `issued` stay, and the step that writes the others.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::Schema;
use datafusion::error::Result as EngineResult;
use throng_core::model::History;
use throng_core::time::{Periods, Timestamp, Window};

use super::columns::{IssuedColumns, OBSERVED};
use super::observed::JoinObserved;
use super::rows::IssuedRows;
use crate::baseline::Incremental;
use crate::engine::Steps;
use crate::error::Result;
use crate::exec::{
    Blueprint, Branch, Contents, InputTable, NewTable, Plan, Step, StoredType, WriteTables, within,
};
use crate::forecast::outturn::known_bins;
use crate::input::{CountFormat, DataFile, KeyFormat};
use crate::store::{Entry, FileEntry, Table, Written, stored_schema};

/// What a night brings `issued` up to date with.
pub struct Issuing<'a> {
    pub incremental: &'a Incremental,
    pub keys: &'a KeyFormat,
    pub history: &'a History,
    /// The start of the first bin that is not as it was last night.
    pub changed_since: Timestamp,
    pub new_counts: &'a [Entry],
    /// The paths of the last night's files of `counts` that stay beside those.
    pub kept_counts: &'a BTreeSet<String>,
}

/// `issued` after a night.
pub struct Issued {
    pub table: NewTable,
    /// The paths of the last night's files that stay.
    pub kept_files: BTreeSet<String>,
}

impl Issuing<'_> {
    /// Adds the forecasts among tonight's `tables`, and gives the earlier ones their counts.
    ///
    /// A night without `--keep-forecasts` adds none and drops none.
    pub fn run(&self, steps: &mut Steps, tables: &[NewTable]) -> Result<Option<Issued>> {
        let is_keeping = self.incremental.keep_forecasts.is_some();
        let tonight = tables
            .iter()
            .find(|new| new.table == Table::Forecasts && is_keeping);
        let mut earlier = self.last_nights(Table::Issued)?;
        earlier.retain(|(listed, _)| listed.from.is_some_and(|issued_at| self.is_kept(issued_at)));
        if tonight.is_none() && earlier.is_empty() {
            return Ok(None);
        }

        // All the files of a table have the same columns.
        let old_schema = earlier
            .first()
            .map(|(_, file)| stored_schema(file))
            .transpose()?;
        let schemas = old_schema
            .as_deref()
            .into_iter()
            .chain(tonight.map(|new| &new.schema));
        let columns = IssuedColumns::new(self.keys.keys.clone(), schemas);
        let schema = columns.schema();
        let has_new_columns = old_schema
            .as_ref()
            .is_some_and(|old| old.fields.len() != schema.fields.len());
        let (stale, kept): (Vec<_>, Vec<_>) = earlier
            .into_iter()
            .partition(|(listed, _)| has_new_columns || listed.until > Some(self.changed_since));

        let issued_at = self.history.end_time();
        let first_bin = stale
            .iter()
            .filter_map(|(listed, _)| listed.from)
            .fold(issued_at, Timestamp::min);
        let mut forecasts = Vec::from_iter(tonight.map(|new| (&new.schema, new.entries())));
        forecasts.extend(
            old_schema
                .as_deref()
                .map(|old| (old, stale.into_iter().map(|(_, file)| file).collect())),
        );
        let step = Issue {
            keys: self.keys,
            columns,
            issued_at,
            forecasts,
            counts: self.counts_since(first_bin)?,
            first_bin,
            known: known_bins(self.history),
        };
        Ok(Some(Issued {
            table: NewTable {
                table: Table::Issued,
                schema,
                files: steps.run("keeping forecasts", &step)?,
            },
            kept_files: kept
                .into_iter()
                .map(|(listed, _)| listed.path.clone())
                .collect(),
        }))
    }

    /// Whether an earlier night's forecasts stay. Tonight's replace those that start with the same
    /// bin.
    fn is_kept(&self, issued_at: Timestamp) -> bool {
        let tonight = self.history.end_time();
        let length = self.incremental.keep_forecasts;
        length.is_none_or(|length| issued_at >= tonight - length && issued_at != tonight)
    }

    fn last_nights(&self, table: Table) -> Result<Vec<(&FileEntry, Entry)>> {
        match &self.incremental.last_night {
            Some(last) if last.run.manifest.rows(table).is_some() => last.run.listed_files(table),
            _ => Ok(Vec::new()),
        }
    }

    /// The files of the run's counts that may have bins from this one on.
    fn counts_since(&self, first_bin: Timestamp) -> Result<Vec<Entry>> {
        let mut old = self.last_nights(Table::Counts)?;
        old.retain(|(listed, _)| {
            self.kept_counts.contains(&listed.path) && listed.until > Some(first_bin)
        });
        let old = old.into_iter().map(|(_, file)| file);
        Ok(old.chain(self.new_counts.iter().cloned()).collect())
    }
}

/// Writes forecasts, each with the count of its bin.
///
/// ```text
/// WriteTablesExec: issued
///   JoinObservedExec
///     RepartitionExec: Hash(key)
///       UnionExec
///         IssuedRowsExec, over a DataSourceExec, for the counts and each table of forecasts
/// ```
struct Issue<'a> {
    keys: &'a KeyFormat,
    columns: IssuedColumns,
    issued_at: Timestamp,
    /// The columns and files of tonight's forecasts, and of the earlier ones to write again.
    forecasts: Vec<(&'a Schema, Vec<Entry>)>,
    counts: Vec<Entry>,
    /// The start of the first bin whose counts are needed.
    first_bin: Timestamp,
    known: Periods,
}

impl Issue<'_> {
    /// What to read of a table of forecasts with this schema.
    fn contents(&self, schema: &Schema) -> Contents {
        let after_keys = schema.fields().iter().skip(self.keys.keys.0.len());
        let wanted = after_keys.filter(|field| field.name() != OBSERVED);
        Contents::Stored {
            name: "forecasts".into(),
            keys: self.keys.clone(),
            columns: wanted
                .map(|field| (field.name().clone(), StoredType::of(field)))
                .collect(),
        }
    }
}

impl Blueprint for Issue<'_> {
    type Findings = Vec<Written>;

    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let needed = Window {
            start: Some(self.first_bin),
            end: None,
        };
        let counts = Contents::Counts(CountFormat::stored(self.keys.clone()));
        let mut tables = vec![(counts, &self.counts, within("bin_start", needed))];
        for (schema, files) in &self.forecasts {
            tables.push((self.contents(schema), files, Vec::new()));
        }

        let mut branches = Vec::new();
        for (contents, files, filters) in tables {
            let files: Vec<DataFile> = files.iter().cloned().map(DataFile::from).collect();
            let scan = Branch::scan(&InputTable::new(contents, &files, step)?, &filters)?;
            branches.push(scan.then(IssuedRows {
                columns: self.columns.clone(),
                tonight: self.issued_at,
            }));
        }

        let join = JoinObserved {
            columns: self.columns.clone(),
            known: step.attach(&self.known)?,
        };
        let writer = WriteTables {
            tables: vec![Table::Issued],
            dated_by: Some("bin_start".into()),
        };
        Ok(
            Branch::shuffle_together(branches, &self.keys.keys.names(), step)?
                .then(join)
                .end_with(writer),
        )
    }
}

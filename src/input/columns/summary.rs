//! What is known of rows before they are read: a Parquet file's row groups, or a table's files.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, UInt64Array};
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::{Column, ScalarValue};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};

/// One column's statistics, with a value for each chunk, which is null where it is not known.
pub struct Extremes {
    pub least: ArrayRef,
    pub most: ArrayRef,
    pub nulls: Option<UInt64Array>,
}

/// Columns, whose rows come in chunks that can be passed over.
pub trait Summarised {
    /// The columns' names. A column's number is its place among them.
    fn names(&self) -> &[String];

    /// The first of the names, without those that come from folders' names.
    fn own_names(&self) -> &[String] {
        self.names()
    }

    /// The type in which a column is read.
    fn data_type(&self, column: usize) -> DataType;

    /// A column's first values that are not null, if they are text that is at hand.
    fn sample(&self, _column: usize) -> Vec<&str> {
        Vec::new()
    }

    /// The lines above a text file's header.
    fn titles(&self) -> &str {
        ""
    }

    /// The number of rows in each chunk. One of unknown size is always read, so that every row is
    /// accounted for.
    fn rows(&self) -> Vec<Option<u64>>;

    /// Each chunk's value, if the column has only one in each, as a partition column does.
    fn constants(&self, column: usize) -> Option<ArrayRef>;

    /// A column's least and greatest value in each chunk, if statistics tell.
    fn extremes(&self, column: usize) -> Option<Extremes>;
}

/// A condition, turned into one on its columns' extremes.
pub struct Pruner(Option<Arc<PruningPredicate>>);

impl Pruner {
    /// Prepares a condition for pruning. One that extremes cannot decide rules nothing out.
    pub fn new(condition: Arc<dyn PhysicalExpr>, schema: SchemaRef) -> Self {
        Self(
            PruningPredicateBuilder::new()
                .with_file_schema(schema)
                .build(condition),
        )
    }

    /// Tells which chunks may have a row that meets the condition. `columns` are by name.
    pub fn may_match(&self, chunks: usize, columns: HashMap<String, Extremes>) -> Vec<bool> {
        let may_match = self
            .0
            .as_ref()
            .and_then(|predicate| predicate.prune(&ChunkStatistics { chunks, columns }).ok());
        may_match.unwrap_or_else(|| vec![true; chunks])
    }
}

struct ChunkStatistics {
    chunks: usize,
    columns: HashMap<String, Extremes>,
}

impl PruningStatistics for ChunkStatistics {
    fn min_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.columns.get(&column.name)?.least.clone())
    }

    fn max_values(&self, column: &Column) -> Option<ArrayRef> {
        Some(self.columns.get(&column.name)?.most.clone())
    }

    fn num_containers(&self) -> usize {
        self.chunks
    }

    fn null_counts(&self, column: &Column) -> Option<ArrayRef> {
        Some(Arc::new(self.columns.get(&column.name)?.nulls.clone()?))
    }

    /// No counts are given: ours leave out deleted rows, and counts of nulls do not, so the two
    /// cannot be compared.
    fn row_counts(&self) -> Option<ArrayRef> {
        None
    }

    fn contained(&self, _: &Column, _: &HashSet<ScalarValue>) -> Option<BooleanArray> {
        None
    }
}

//! Prints a plan as a tree, with each operator's figures if it has run.

use std::fmt::{self, Write};
use std::time::Duration;

use bytesize::ByteSize;
use datafusion::physical_plan::displayable;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::union::UnionExec;

use super::Plan;
use super::runtime::PEAK_MEMORY;
use super::scan::InputSource;

/// The metrics whose sum is an operator's own time. Scans and shuffles have their own names for it.
const TIMES: [&str; 6] = [
    "elapsed_compute",
    "time_elapsed_processing",
    "repartition_time",
    "repart_time",
    "write_time",
    "spill_time",
];

/// What one operator did, over all its tasks.
#[derive(Debug, Clone, Default)]
pub struct Figures {
    /// The operator's name.
    pub name: String,
    rows: usize,
    time: Duration,
    /// The most bytes that it had in any one task.
    peak_memory: usize,
    spill_files: usize,
    spilled_bytes: usize,
}

impl Figures {
    /// Adds up the tasks' metrics. Of their memory it takes the largest.
    pub fn new(name: &str, metrics: &MetricsSet) -> Self {
        let values = |names: &'static [&str]| {
            let named = metrics
                .iter()
                .filter(|metric| names.contains(&metric.value().name()));
            named.map(|metric| metric.value().as_usize())
        };
        Self {
            name: name.into(),
            rows: values(&["output_rows"]).sum(),
            time: Duration::from_nanos(values(&TIMES).sum::<usize>() as u64),
            peak_memory: values(&[PEAK_MEMORY]).max().unwrap_or(0),
            spill_files: values(&["spill_count"]).sum(),
            spilled_bytes: values(&["spilled_bytes", "spill_bytes"]).sum(),
        }
    }

    /// The figures of a plan that ran in this process, from the top down.
    pub fn of_plan(plan: &Plan) -> Vec<Self> {
        let own = Self::new(plan.name(), &plan.metrics().unwrap_or_default());
        std::iter::once(own)
            .chain(plan.children().into_iter().flat_map(Self::of_plan))
            .collect()
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let bytes = |bytes: usize| ByteSize(bytes as u64).display().si();
        write!(
            f,
            "metrics=[output_rows={}, elapsed_compute={:.1?}, {PEAK_MEMORY}={}, spill_count={}, spilled_bytes={}]",
            self.rows,
            self.time,
            bytes(self.peak_memory),
            self.spill_files,
            bytes(self.spilled_bytes)
        )
    }
}

/// One line for each operator, with its input below it. `figures` are from the top down, and may be
/// empty. Those of operators that an engine added are passed over.
pub fn explain(plan: &Plan, figures: &[Figures]) -> String {
    let mut text = String::new();
    add_lines(plan, 0, &mut figures.iter(), &mut text);
    text
}

fn add_lines(
    node: &Plan,
    depth: usize,
    figures: &mut std::slice::Iter<Figures>,
    text: &mut String,
) {
    let figures_text = figures
        .find(|figures| figures.name == node.name())
        .map(|figures| format!(", {figures}"));
    writeln!(
        text,
        "{}{}{}",
        "  ".repeat(depth),
        describe(node),
        figures_text.unwrap_or_default()
    )
    .ok();
    node.children()
        .into_iter()
        .for_each(|input| add_lines(input, depth + 1, figures, text));
}

fn describe(node: &Plan) -> String {
    let own_line = |node: &Plan| {
        displayable(node.as_ref())
            .one_line()
            .to_string()
            .trim_end()
            .to_owned()
    };
    if let Some((scan, _)) = InputSource::of(node) {
        // DataFusion would list the tasks as if they were files.
        format!("{}: {scan}", node.name())
    } else if node.is::<UnionExec>() {
        let tables = node
            .children()
            .into_iter()
            .filter_map(|input| Some(own_line(input).split_once(": ")?.1.to_owned()));
        format!("{}: {}", node.name(), tables.collect::<Vec<_>>().join(", "))
    } else {
        own_line(node)
    }
}

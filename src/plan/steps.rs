//! The plan of each kind of step. None has more than one shuffle, since Ballista duplicates rows when
//! it loses an executor in a plan with two. Steps pass their results on as files.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::error::Result as EngineResult;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::expressions::{col, lit};
use datafusion::physical_expr::{PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::UnionExec;

use crate::count::{
    AgentPositions, BusyCells, CellShapes, DistinctAgents, DistinctCells, Fixes, HeldStays, Located, MergeCounts,
    Outlines, PartialCounts, PickBins, Presence, Sightings, Stays, ZoneKeys, Zones,
};
use crate::count::{Merge, Places};
use crate::error::Error;
use crate::exec::cell_function;
use crate::exec::{Contents, InputTable, among_keys, within};
use crate::exec::{Discard, SignOff, WriteTables};
use crate::exec::{Exec, Operator, Site};
use crate::exec::{Plan, Step};
use crate::forecast::ModelSetup;
use crate::forecast::{Dglm, InputKind, SeriesInputs, SeriesLayout};
use crate::input::{CountColumns, CountFormat, CovariateLayout, DataFile, KeyFormat, PingFormat};
use crate::settings::Position;
use crate::store::{Entry, Keys, Table};
use throng_core::grid::{Areas, Grid};
use throng_core::time::{BinWidth, Clock, Periods, Seconds, Timestamp, Window};

/// A saved state may take tens of kilobytes, so batches that hold them are short.
const BATCH_ROWS_WITH_STATES: usize = 256;

/// A step's work, from which its plan is built. It is built anew for each attempt.
pub trait Blueprint {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan>;
}

/// A plan being built from the scan up, with the site of the operators that are added to it.
struct Branch {
    plan: Plan,
    site: Arc<Site>,
}

impl Branch {
    fn scan(table: &InputTable, projection: Option<Vec<usize>>, filters: &[Expr]) -> EngineResult<Self> {
        Ok(Self { plan: table.plan(projection.as_ref(), filters)?, site: table.site() })
    }

    fn then(self, operator: impl Operator) -> Self {
        Self { plan: Exec::plan(operator, self.plan, self.site.clone()), ..self }
    }

    /// Puts `cell` first, and keeps the columns that such rows need.
    fn locate(self, places: &Places, rows: Located, step: &mut Step) -> EngineResult<Self> {
        let cells = match places {
            Places::Grid(cells) => cells,
            Places::Zones(zones) => return Ok(self.then(Zones { zones: step.attach_zones(zones)?, rows })),
        };
        let schema = self.plan.schema();
        let level = lit(ScalarValue::Int64(Some(cells.levels.finest.into())));
        let arguments = vec![col("lat", &schema)?, col("lon", &schema)?, level];
        let cell = ScalarFunctionExpr::try_new(cell_function(cells.grid).into(), arguments, &schema, Arc::default())?;
        let mut columns: Vec<(Arc<dyn PhysicalExpr>, String)> = vec![(Arc::new(cell), "cell".into())];
        for &name in rows.kept() {
            columns.push((col(name, &schema)?, name.into()));
        }
        Ok(Self { plan: Arc::new(ProjectionExec::try_new(columns, self.plan)?), ..self })
    }

    /// Gives counts in zones the zones' own keys.
    fn name(self, places: &Places, flows: bool, step: &mut Step) -> EngineResult<Self> {
        let Places::Zones(zones) = places else { return Ok(self) };
        Ok(self.then(ZoneKeys { zones: step.attach_zones(zones)?, keys: Keys::counted(flows).of_zones(Some(zones)) }))
    }

    /// Shuffles stays, and ends the plan with what is wanted of their counts.
    fn count_stays(self, places: &Places, width: BinWidth, counted: &Counted, step: &mut Step) -> EngineResult<Plan> {
        let by: &[&str] = match counted {
            // A busy cell's stretches go to different tasks.
            Counted::Table => &["cell", "stretch"],
            Counted::BusyCells { .. } => &["cell"],
        };
        shuffle(self.plan, by, step)?.then(DistinctAgents { width }).name(places, false, step)?.deliver(counted, step)
    }

    /// Ends the plan with what is wanted of its counts.
    fn deliver(self, counted: &Counted, step: &mut Step) -> EngineResult<Plan> {
        Ok(match counted {
            Counted::Table => self.write(vec![Table::Counts]),
            Counted::BusyCells { total, bins } => self.then(BusyCells { total: *total, bins: step.attach(bins)? }).plan,
        })
    }

    fn write(self, tables: Vec<Table>) -> Plan {
        self.then(WriteTables { tables }).plan
    }
}

fn shuffle(input: Plan, by: &[&str], step: &mut Step) -> EngineResult<Branch> {
    let columns = by.iter().map(|name| col(name, &input.schema())).collect::<EngineResult<_>>()?;
    let plan = Arc::new(RepartitionExec::try_new(input, Partitioning::Hash(columns, step.shuffle()))?);
    Ok(Branch { plan, site: step.site() })
}

/// What is wanted of a step's counts.
#[derive(Debug, Clone)]
pub enum Counted {
    Table,
    /// Only the cells whose counts add up to more than `total` in the bins that start at these seconds.
    BusyCells {
        total: f64,
        bins: BTreeSet<Timestamp>,
    },
}

/// Pings, and the cells and bins to count them in.
#[derive(Clone)]
pub struct PingsToCount<'a> {
    pub files: &'a [DataFile],
    pub format: PingFormat,
    /// The polygons of `--within`.
    pub within: Option<Arc<Areas>>,
    pub window: Window,
    pub clock: Clock,
    pub places: Places,
}

impl PingsToCount<'_> {
    /// Pings before `lead_in_ends` are not counted for themselves.
    fn scan(&self, lead_in_ends: Timestamp, step: &mut Step) -> EngineResult<Branch> {
        let table = InputTable::new(Contents::Pings(self.format.clone()), self.files, step)?;
        let table = if lead_in_ends > self.window.span().start { table.with_lead_in(lead_in_ends) } else { table };
        Branch::scan(&table.within(self.within.as_ref(), step)?, None, &within("time", self.window))
    }
}

/// Counts the distinct agents in each cell and bin. Zones have `ZonesExec` in the projection's place, here and below,
/// and `ZoneKeysExec` before their counts are written.
///
/// ```text
/// WriteTablesExec: counts
///   DistinctAgentsExec
///     RepartitionExec: Hash(cell, stretch)
///       StaysExec
///         ProjectionExec: s2_cell(lat, lon, 14), agent, time
///           DataSourceExec: pings
/// ```
pub struct CountAgents<'a> {
    pub pings: PingsToCount<'a>,
    pub counted: Counted,
}

impl Blueprint for CountAgents<'_> {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let PingsToCount { clock, places, .. } = &self.pings;
        let located = self.pings.scan(Timestamp::MIN, step)?.locate(places, Located::Pings, step)?;
        let stays = located.then(Stays { clock: *clock, nesting: step.attach(&places.nesting())? });
        stays.count_stays(places, clock.width, &self.counted, step)
    }
}

/// Finds where each agent is in each bin, with its latest ping held. [`AddUpStays`] must count them.
///
/// ```text
/// WriteTablesExec: stays
///   PresenceExec
///     RepartitionExec: Hash(agent)
///       SightingsExec
///         ProjectionExec: s2_cell(lat, lon, 14), agent, time, lat, lon
///           DataSourceExec: pings
/// ```
pub struct HoldAgents<'a> {
    pub pings: PingsToCount<'a>,
    pub hold: Seconds,
    /// Pings before this instant are read only to be held.
    pub lead_in_ends: Timestamp,
}

impl Blueprint for HoldAgents<'_> {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let &Self { pings: PingsToCount { clock, ref places, .. }, hold, lead_in_ends } = self;
        let located = self.pings.scan(lead_in_ends, step)?.locate(places, Located::Sightings, step)?;
        let presence = Presence { clock, nesting: step.attach(&places.nesting())?, hold, lead_in_ends };
        Ok(shuffle(located.then(Sightings { clock }).plan, &["agent"], step)?.then(presence).write(vec![Table::Stays]))
    }
}

/// Counts the stays that [`HoldAgents`] wrote.
///
/// ```text
/// WriteTablesExec: counts
///   DistinctAgentsExec
///     RepartitionExec: Hash(cell, stretch)
///       HeldStaysExec
///         DataSourceExec: stays
/// ```
pub struct AddUpStays {
    pub files: Vec<DataFile>,
    pub places: Places,
    pub width: BinWidth,
    /// Bins that start outside it are left out.
    pub window: Window,
    pub counted: Counted,
}

impl Blueprint for AddUpStays {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let stays = Branch::scan(&InputTable::new(Contents::Stays, &self.files, step)?, None, &[])?;
        let stays = stays.then(HeldStays { width: self.width, window: self.window });
        stays.count_stays(&self.places, self.width, &self.counted, step)
    }
}

/// Counts each agent once in each bin, where it was or as a move. [`Regroup`] must add the counts up.
///
/// ```text
/// WriteTablesExec: counts
///   PartialCountsExec
///     ProjectionExec: s2_cell(lat, lon, 14), agent, bin_start
///       AgentPositionsExec
///         RepartitionExec: Hash(agent)
///           FixesExec
///             DataSourceExec: pings
/// ```
pub struct CountPositions<'a> {
    pub pings: PingsToCount<'a>,
    pub position: Position,
    pub flows: bool,
    /// Pings before this instant are read only to give flows their origins.
    pub lead_in_ends: Timestamp,
}

impl Blueprint for CountPositions<'_> {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let &Self { pings: PingsToCount { clock, ref places, .. }, position, flows, lead_in_ends } = self;
        let fixes = self.pings.scan(lead_in_ends, step)?.then(Fixes { clock, position });
        let positions = shuffle(fixes.plan, &["agent"], step)?.then(AgentPositions { position });
        let counts = PartialCounts { clock, nesting: step.attach(&places.nesting())?, flows };
        let counts = positions.locate(places, Located::Positions, step)?.then(counts);
        Ok(counts.name(places, flows, step)?.write(vec![Table::Counts]))
    }
}

/// Brings each key's counts together: to check and copy a count table, to add up partial counts, or
/// to cut counts down to a span.
///
/// ```text
/// WriteTablesExec: counts
///   MergeCountsExec
///     RepartitionExec: Hash(key)
///       SignOffExec
///         DataSourceExec: counts
/// ```
pub struct Regroup {
    pub files: Vec<DataFile>,
    pub format: CountFormat,
    /// Bins that start outside it are left out.
    pub window: Window,
    pub merge: Merge,
    pub counted: Counted,
}

impl Blueprint for Regroup {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let keys = &self.format.keys.keys;
        let table = InputTable::new(Contents::Counts(self.format.clone()), &self.files, step)?;
        let counts =
            Branch::scan(&table, None, &within("bin_start", self.window))?.then(SignOff { keys: keys.clone() });
        let merge = MergeCounts { keys: keys.clone(), merge: self.merge.clone() };
        shuffle(counts.plan, &keys.names(), step)?.then(merge).deliver(&self.counted, step)
    }
}

/// A first look at the input, for what must be the same in all tasks. It has no shuffle.
pub enum Survey<'a> {
    /// Finds the order of day and month.
    Pings(&'a [DataFile], &'a PingFormat, Window),
    /// Finds that too, and the keys' types and the times.
    Counts(&'a [DataFile], CountColumns),
}

impl Blueprint for Survey<'_> {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let (files, contents, filters) = match self {
            Self::Pings(files, format, window) => {
                (files, Contents::Pings(PingFormat::clone(format)), within("time", *window))
            }
            Self::Counts(files, time) => (files, Contents::UnknownCounts(time.clone()), Vec::new()),
        };
        Ok(Branch::scan(&InputTable::new(contents, files, step)?, Some(Vec::new()), &filters)?.then(Discard).plan)
    }
}

/// Finds the bins in which each file has pings that count. It has no shuffle.
pub struct FindBins<'a> {
    pub pings: PingsToCount<'a>,
    /// As in [`HoldAgents`].
    pub lead_in_ends: Timestamp,
}

impl Blueprint for FindBins<'_> {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        Ok(self.pings.scan(self.lead_in_ends, step)?.then(Discard).plan)
    }
}

/// Copies the counts of some bins, into files that each cover a part of the time. It has no shuffle.
///
/// ```text
/// WriteTablesExec: counts
///   PickBinsExec
///     DataSourceExec: counts
/// ```
pub struct PickCounts {
    pub files: Vec<DataFile>,
    pub format: CountFormat,
    pub bins: Periods,
    /// The seconds at which one part ends and the next begins.
    pub cuts: Vec<Timestamp>,
}

impl Blueprint for PickCounts {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let counts =
            Branch::scan(&InputTable::new(Contents::Counts(self.format.clone()), &self.files, step)?, None, &[])?;
        let keys = self.format.keys.keys.clone();
        let picked = counts.then(PickBins { keys, bins: step.attach(&self.bins)?, cuts: self.cuts.clone() });
        Ok(picked.write(vec![Table::Counts]))
    }
}

/// Runs one model for each key.
///
/// ```text
/// WriteTablesExec: forecasts, metrics, anomalies, models
///   DglmExec
///     RepartitionExec: Hash(key)
///       UnionExec
///         SeriesInputsExec, over a DataSourceExec, for each of counts, saved states and covariates
/// ```
pub struct RunModels<'a> {
    pub setup: ModelSetup,
    pub counts: Vec<Entry>,
    /// The `models` table of the run before.
    pub states: Vec<Entry>,
    /// Those that differ by series.
    pub covariates: Option<(&'a [DataFile], &'a CovariateLayout)>,
}

impl Blueprint for RunModels<'_> {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let ModelSetup { keys, history, options, only, .. } = &self.setup;
        let layout = SeriesLayout { keys: keys.keys.clone(), parents: keys.grid.zip(options.parent_level) };
        let setup = step.attach(&self.setup)?;
        let stored = |files: &[Entry]| files.iter().cloned().map(DataFile::from).collect::<Vec<_>>();
        let mut tables = vec![
            (InputKind::Counts, Contents::Counts(CountFormat::stored(keys.clone())), stored(&self.counts)),
            (InputKind::States, Contents::States(keys.clone()), stored(&self.states)),
        ];
        if !self.states.is_empty() {
            step.batch_rows = BATCH_ROWS_WITH_STATES;
        }
        if let Some((files, layout)) = self.covariates {
            let contents = Contents::Covariates { layout: layout.clone(), keys: keys.clone(), clock: history.clock };
            tables.push((InputKind::Covariates, contents, files.to_vec()));
        }
        let mut inputs = Vec::new();
        for (kind, contents, files) in tables {
            // A series' signals come from the counts of other keys.
            let only = only.as_ref().filter(|_| options.signals() == 0 || !matches!(kind, InputKind::Counts));
            let filters = only.map(|only| among_keys(&keys.keys, only)).unwrap_or_default();
            let scan = Branch::scan(&InputTable::new(contents, &files, step)?, None, &filters)?;
            inputs.push(scan.then(SeriesInputs { kind, layout: layout.clone(), setup: setup.clone() }).plan);
        }
        let series = shuffle(UnionExec::try_new(inputs)?, &layout.shuffled_by(), step)?;
        Ok(series.then(Dglm::new(layout, &self.setup, setup)).write(self.setup.tables()))
    }
}

/// Lists each cell among a table's keys once, with its geometry.
///
/// ```text
/// WriteTablesExec: cells
///   CellShapesExec
///     RepartitionExec: Hash(cell)
///       DistinctCellsExec
///         DataSourceExec: the keys of counts or of saved states
/// ```
pub struct ListCells {
    /// `Counts` or `Models`.
    pub table: Table,
    pub files: Vec<Entry>,
    pub keys: Keys,
    /// One of the two must be given.
    pub grid: Option<Grid>,
    pub zones: Option<Arc<Areas>>,
}

impl Blueprint for ListCells {
    fn plan(&self, step: &mut Step) -> EngineResult<Plan> {
        let outlines = match &self.zones {
            Some(zones) => Outlines::Zones(step.attach_zones(zones)?),
            None => Outlines::Grid(self.grid.ok_or_else(|| Error::internal("cells have no grid"))?),
        };
        let keys = KeyFormat { keys: self.keys.clone(), grid: self.grid };
        let contents = match self.table {
            Table::Models => Contents::States(keys),
            _ => Contents::Counts(CountFormat::stored(keys)),
        };
        let table = InputTable::new(contents, &self.files, step)?;
        let cells = Branch::scan(&table, Some((0..self.keys.0.len()).collect()), &[])?;
        let cells = cells.then(DistinctCells { outlines: outlines.clone() });
        let shapes = CellShapes { outlines, keys: self.keys.clone() };
        Ok(shuffle(cells.plan, &["cell"], step)?.then(shapes).write(vec![Table::Cells]))
    }
}

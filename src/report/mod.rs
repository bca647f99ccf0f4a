//! `throng report`: a run as one HTML file that needs no network.
//!
//! This module gathers the page's data as JSON. The scripts in `assets/` draw it.

mod charts;
mod figures;
mod map;
mod metrics;
mod page;
mod rounding;
mod rows;
mod series;
mod shapes;
mod subject;

use serde_json::{Value, json};
use series::AllSeries;
use subject::Subject;

use crate::engine::Engine;
use crate::error::{Result, quoted, refuse, user};
use crate::job::facts;
use crate::store::{Location, REPORT_FILE, Run, is_report};

/// The size in bytes above which a page's map is made coarser.
const LARGEST_PAGE: usize = 9_800_000;
/// The most cells on a map, if the page has room for them.
const MOST_MAP_CELLS: usize = 60_000;
/// A map whose limit of cells is below this is not made coarser, however large the page.
const FEW_MAP_CELLS: usize = 1000;
/// The most input files that the page names.
const LISTED_INPUTS: usize = 20;

/// Writes a run's report, and returns where it was written.
///
/// `output` is by default `report.html` in the run. `cells` are series to chart besides those that
/// are chosen anyway.
pub fn write(
    engine: &mut Engine,
    run: &Run,
    output: Option<&str>,
    cells: &[String],
) -> Result<Location> {
    let subject = Subject::open(run.clone())?;
    let file = match output {
        Some(output) => Location::parse(output)?,
        None => run.location.join(REPORT_FILE),
    };
    check_may_replace(&file)?;

    let all = AllSeries::read(&subject)?;
    let asked = series_named(&run.location, &all, cells)?;
    let charted = charts::choose(&all, &asked);

    let mut data = overview(&subject);
    data["figures"] = figures::figures(&subject, &all);
    data["charts"] = charts::charts(engine, &subject, &all, &charted)?;
    data["anomalies"] = charts::anomalies(&subject, &all, &charted);
    let page = page_that_fits(data, |most_cells| {
        map::map(&subject, &all, &charted, most_cells)
    })?;

    if let Some(folder) = file.parent() {
        folder.create_folder()?;
    }
    file.write(page)?;
    Ok(file)
}

/// Refuses a file that has other content than a report, unless its name is that of a web page.
fn check_may_replace(file: &Location) -> Result<()> {
    let is_page = file.name().to_lowercase().contains(".htm");
    if !is_page
        && file
            .read_if_there()?
            .is_some_and(|bytes| !bytes.is_empty() && !is_report(&bytes))
    {
        refuse!("{file} exists and is not a report; choose another --output");
    }
    Ok(())
}

/// The numbers of the series that `--cell` names.
fn series_named(run: &Location, all: &AllSeries, labels: &[String]) -> Result<Vec<u32>> {
    let find = |label: &String| {
        let number = all
            .keys
            .format
            .parse(label)
            .and_then(|key| all.keys.names.find(&key));
        number.ok_or_else(|| {
            user!(
                "{run} has no cell {}; give --cell a token or key from the run's tables",
                quoted(label)
            )
        })
    };
    labels.iter().map(find).collect()
}

/// The page's data about the run as a whole.
fn overview(subject: &Subject) -> Value {
    let Subject {
        run,
        state,
        settings,
        bins,
        past,
    } = subject;
    let manifest = &run.manifest;
    let clock = settings.clock;

    let mut notes = manifest.warnings.clone();
    if manifest.span.bins > *past {
        notes.push(format!(
            "charts show the last {past} of {} bins",
            manifest.span.bins
        ));
    }
    let inputs: Vec<_> = manifest
        .inputs
        .iter()
        .take(LISTED_INPUTS)
        .map(|input| &input.path)
        .collect();
    let times: Vec<_> = bins.iter().map(|bin| clock.zone.text(bin.start)).collect();

    json!({
        "name": run.location.name(),
        "command": manifest.command,
        "version": manifest.throng_version,
        "model": settings.flags.model.model,
        "grid": settings.grid,
        "zones": state.polygons.zones.is_some(),
        "level": settings.flags.pings.level,
        "flows": manifest.keys.is_flow(),
        "timezone": clock.zone,
        "bin": clock.width,
        "facts": facts(manifest, clock),
        "inputs": inputs,
        "inputCount": manifest.inputs.len(),
        "notes": notes,
        "intervals": settings.options.as_ref().map(|options| &options.intervals),
        "times": times,
        "past": past,
        "totals": subject.totals().collect::<Vec<_>>(),
    })
}

/// Adds the map to the data and assembles the page, halving the map's limit of cells until the page
/// is small enough.
fn page_that_fits(mut data: Value, map_within: impl Fn(usize) -> Value) -> Result<String> {
    let mut most_cells = MOST_MAP_CELLS;
    loop {
        data["map"] = map_within(most_cells);
        let page = page::assemble(&data)?;
        if page.len() <= LARGEST_PAGE || most_cells < FEW_MAP_CELLS {
            return Ok(page);
        }
        most_cells /= 2;
    }
}

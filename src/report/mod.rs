//! `throng report`: a run as one HTML file that needs no network.
//!
//! This module gathers the page's data as JSON. The scripts in `assets/` draw it.

mod charts;
mod figures;
mod map;
mod page;
mod rounding;
mod rows;
mod series;
mod shapes;
mod subject;

use serde_json::{Value, json};

use crate::engine::Engine;
use crate::error::{Result, quoted, refuse, user};
use crate::job::facts;
use crate::store::{Location, REPORT_FILE, is_report};
use series::AllSeries;
use subject::Subject;

const LARGEST_PAGE: usize = 9_800_000;
const MOST_MAP_CELLS: usize = 60_000;

impl Subject {
    fn overview(&self) -> Value {
        let manifest = &self.run.manifest;
        let clock = self.settings.clock;
        let flags = &self.settings.flags;
        let mut notes = manifest.warnings.clone();
        notes.extend(
            (manifest.span.bins > self.past)
                .then(|| format!("charts show the last {} of {} bins", self.past, manifest.span.bins)),
        );
        json!({
            "name": self.run.location.name(),
            "command": manifest.command,
            "version": manifest.throng_version,
            "model": flags.model.model,
            "grid": self.settings.grid,
            "zones": self.state.polygons.zones.is_some(),
            "level": flags.pings.level,
            "flows": manifest.keys.is_flow(),
            "timezone": clock.zone,
            "bin": clock.width,
            "facts": facts(manifest, clock),
            "inputs": manifest.inputs.iter().take(20).map(|input| &input.path).collect::<Vec<_>>(),
            "inputCount": manifest.inputs.len(),
            "notes": notes,
            "intervals": self.settings.options.as_ref().map(|options| &options.intervals),
            "times": self.bins.iter().map(|bin| clock.zone.text(bin.start)).collect::<Vec<_>>(),
            "past": self.past,
            "totals": self.totals().collect::<Vec<_>>(),
        })
    }
}

/// Returns where the page was written.
pub fn write(engine: &mut Engine, run: &Location, output: Option<&str>, cells: &[String]) -> Result<Location> {
    let subject = Subject::open(run)?;
    let file = output.map_or_else(|| Ok(run.join(REPORT_FILE)), Location::parse)?;
    let is_page = file.name().to_lowercase().contains(".htm");
    if !is_page && file.read_if_there()?.is_some_and(|bytes| !bytes.is_empty() && !is_report(&bytes)) {
        refuse!("{file} exists and is not a report; choose another --output");
    }
    let all = AllSeries::read(&subject)?;
    let find = |label: &String| {
        let number = all.keys.format.parse(label).and_then(|key| all.keys.names.find(&key));
        number.ok_or_else(|| {
            user!("{run} has no cell {}; give --cell a token or key from the run's tables", quoted(label))
        })
    };
    let asked = cells.iter().map(find).collect::<Result<Vec<_>>>()?;
    let charted = charts::choose(&all, &asked);

    let mut data = subject.overview();
    data["figures"] = figures::figures(&subject, &all);
    data["charts"] = charts::charts(engine, &subject, &all, &charted)?;
    data["anomalies"] = charts::anomalies(&subject, &all, &charted);
    let mut most_cells = MOST_MAP_CELLS;
    let page = loop {
        data["map"] = map::map(&subject, &all, &charted, most_cells);
        let page = page::assemble(&data)?;
        if page.len() <= LARGEST_PAGE || most_cells < 1000 {
            break page;
        }
        most_cells /= 2;
    };
    file.parent().map_or(Ok(()), |folder| folder.create_folder())?;
    file.write(page)?;
    Ok(file)
}

//! Joins the template, the plotting library, our scripts and the data into one file.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::error::{Error, Result};
use crate::store::REPORT_MARK;

const TEMPLATE: &str = include_str!("assets/page.html");
const STYLE: &str = include_str!("assets/page.css");
/// They share one scope, in this order.
const SCRIPTS: [&str; 8] = [
    include_str!("assets/format.js"),
    include_str!("assets/overview.js"),
    include_str!("assets/map-view.js"),
    include_str!("assets/map.js"),
    include_str!("assets/fan-chart.js"),
    include_str!("assets/figures.js"),
    include_str!("assets/anomalies.js"),
    include_str!("assets/main.js"),
];

/// The data goes in as base64 of gzipped JSON, so no key or path in it can be read as markup.
pub fn assemble(data: &Value) -> Result<String> {
    let mut packed = GzEncoder::new(Vec::new(), Compression::default());
    std::io::Write::write_all(&mut packed, data.to_string().as_bytes()).map_err(Error::internal)?;
    let data = BASE64_STANDARD.encode(packed.finish().map_err(Error::internal)?);
    // The crate offers Plotly's script only together with MathJax's, which comes second.
    let libraries = plotly::Plot::offline_js_sources();
    let plotly = libraries.split_inclusive("</script>").next().unwrap_or_default();
    let parts = [
        REPORT_MARK.to_string(),
        format!("<style>{STYLE}</style>"),
        format!("<script id=\"data\" type=\"text/plain\">{data}</script>{plotly}<script>{}</script>", SCRIPTS.concat()),
    ];
    let mut page = TEMPLATE.to_string();
    for (slot, part) in ["<!-- mark -->", "<!-- style -->", "<!-- scripts -->"].iter().zip(parts) {
        page = page.replacen(slot, &part, 1);
    }
    Ok(page)
}

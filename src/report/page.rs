//! Joins the template, the plotting library, our scripts and the data into one file.

use std::io::Write;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::error::{Error, Result};
use crate::store::REPORT_MARK;

const TEMPLATE: &str = include_str!("assets/page.html");
const STYLE: &str = include_str!("assets/page.css");
/// The page's own scripts. They share one scope, in this order.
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

/// The whole page, as HTML.
pub fn assemble(data: &Value) -> Result<String> {
    let data = packed(data)?;
    // The crate offers Plotly's script only together with MathJax's, which comes second.
    let libraries = plotly::Plot::offline_js_sources();
    let plotly = libraries
        .split_inclusive("</script>")
        .next()
        .unwrap_or_default();

    let style = format!("<style>{STYLE}</style>");
    let scripts = format!(
        "<script id=\"data\" type=\"text/plain\">{data}</script>{plotly}<script>{}</script>",
        SCRIPTS.concat()
    );
    Ok(TEMPLATE
        .replacen("<!-- mark -->", REPORT_MARK, 1)
        .replacen("<!-- style -->", &style, 1)
        .replacen("<!-- scripts -->", &scripts, 1))
}

/// The data as base64 of gzipped JSON, so that no key or path in it can be read as markup.
fn packed(data: &Value) -> Result<String> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder
        .write_all(data.to_string().as_bytes())
        .map_err(Error::internal)?;
    let gzipped = encoder.finish().map_err(Error::internal)?;
    Ok(BASE64_STANDARD.encode(gzipped))
}

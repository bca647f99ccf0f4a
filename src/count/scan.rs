//! The foot of every plan that counts pings.

use std::sync::Arc;

use datafusion::error::Result as EngineResult;
use throng_core::grid::Areas;
use throng_core::time::{Timestamp, Window};

use super::places::Places;
use crate::exec::{Branch, Contents, InputTable, Step, within};
use crate::input::{DataFile, PingFormat};

/// Pings, and the places and bins to count them in.
#[derive(Clone)]
pub struct PingsToCount<'a> {
    pub files: &'a [DataFile],
    pub format: PingFormat,
    /// The polygons of `--within`.
    pub within: Option<Arc<Areas>>,
    /// The instants whose pings count for themselves.
    pub window: Window,
    /// Where reading starts, if that is before the window. Those pings are only held, or give flows
    /// their origins.
    pub read_from: Option<Timestamp>,
    pub places: Places,
    /// Whether moves between places are counted, and not agents in them.
    pub flows: bool,
}

impl PingsToCount<'_> {
    /// Starts a plan with the pings' `agent`, `lat`, `lon` and `time`.
    pub fn scan(&self, step: &mut Step) -> EngineResult<Branch> {
        let read = Window {
            start: self.read_from.or(self.window.start),
            ..self.window
        };
        let mut table = InputTable::new(Contents::Pings(self.format.clone()), self.files, step)?;
        if read != self.window {
            table = table.with_lead_in(self.window.span().start);
        }
        Branch::scan(
            &table.within(self.within.as_ref(), step)?,
            &within("time", read),
        )
    }
}

//! What every part of a night's count starts from.

use throng_core::grid::AreaKey;
use throng_core::time::{Periods, Span};

use crate::baseline::{Incremental, LastNight};
use crate::count::input::Context;

/// Tonight's input, beside the run that it is to bring up to date.
#[derive(Clone, Copy)]
pub struct Tonight<'a> {
    pub context: Context<'a>,
    pub incremental: &'a Incremental,
    /// What is in the output, unless this is the first night.
    pub last_night: Option<&'a LastNight>,
    /// The last night's span, in whole bins. It is empty on the first night.
    pub last_bins: Span,
}

impl<'a> Tonight<'a> {
    pub fn new(context: Context<'a>, incremental: &'a Incremental) -> Self {
        let last_night = incremental.last_night.as_ref();
        let last_bins = last_night.map(|last| {
            context
                .settings
                .clock
                .whole_bins(last.run.manifest.span.instants())
        });
        Self {
            context,
            incremental,
            last_night,
            last_bins: last_bins.unwrap_or_default(),
        }
    }

    /// The zones that the last night did not have.
    pub fn added_zones(self) -> &'a [AreaKey] {
        self.last_night.map_or(&[], |last| &last.added_zones)
    }

    /// The bins whose counts rest on the pings of these. Agents are held into later bins, and flow
    /// into the next.
    pub fn reach(self, bins: &Periods) -> Periods {
        bins.spans()
            .map(|span| Span::new(span.start, self.context.settings.end_of_reach(span.end)))
            .collect()
    }
}

//! A server's log, which has no secrets and does not repeat itself without end.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;

use crate::locks::locked;

/// The log's default filter. One module reports each cancel as an error, since executors that pull
/// their work take no calls. The other warns each time a shuffle's buffer fills, which is how it is
/// meant to work.
const USUAL_LOG: &str = "warn,ballista_scheduler::state::executor_manager=off,ballista_core::execution_plans::sort_shuffle::writer=error";
/// A warning that comes after this long without one is news again.
const QUIET: Duration = Duration::from_secs(60);

/// Sends the log to stderr, as `RUST_LOG` asks.
pub fn start_log() {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| USUAL_LOG.into());
    // The AWS libraries log keys' ids, commands and whole responses, so no setting turns their logs
    // on.
    let no_secrets = filter_fn(|event| !event.target().starts_with("aws"));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_ansi(false)
        .with_writer(std::io::stderr);
    log.finish()
        .with(no_secrets)
        .with(FewRepeats::default())
        .try_init()
        .ok();
}

/// Of the warnings that Ballista keeps giving from one place, passes the 1st, 2nd, 4th, 8th and so
/// on.
#[derive(Default)]
struct FewRepeats(Mutex<HashMap<Source, Repeats>>);

/// Where a warning comes from. Ballista's share a few call sites, so their lines tell them apart.
type Source = (Identifier, Option<u64>);

struct Repeats {
    count: u64,
    latest: Instant,
}

impl<S: Subscriber> Layer<S> for FewRepeats {
    fn event_enabled(&self, event: &Event, _: Context<S>) -> bool {
        let about = event.metadata();
        if *about.level() > Level::WARN || about.target().starts_with("throng") {
            return true;
        }
        let mut line = LineNumber(None);
        event.record(&mut line);

        let now = Instant::now();
        let mut all = locked(&self.0);
        let own = all.entry((about.callsite(), line.0)).or_insert(Repeats {
            count: 0,
            latest: now,
        });
        own.count = if now - own.latest > QUIET {
            1
        } else {
            own.count + 1
        };
        own.latest = now;
        own.count.is_power_of_two()
    }
}

/// Finds the line of source that an event of the `log` crate comes from.
struct LineNumber(Option<u64>);

impl tracing::field::Visit for LineNumber {
    fn record_u64(&mut self, field: &tracing::field::Field, value: u64) {
        if field.name() == "log.line" {
            self.0 = Some(value);
        }
    }

    fn record_debug(&mut self, _: &tracing::field::Field, _: &dyn std::fmt::Debug) {}
}

//! The columns of `anomalies`. A row is one event in one series.

use throng_core::model::Event;

use super::columns::Columns;

/// Lists the columns, with a row for each event.
pub fn list(columns: &mut Columns, events: &[Event]) {
    columns.times("first_bin", events.iter().map(|event| event.first_bin));
    columns.times("last_bin", events.iter().map(|event| event.last_bin));
    columns.texts("direction", events.iter().map(Event::direction));
    columns.integers("observed", events.iter().map(|event| event.observed as i64));
    columns.floats("expected", events.iter().map(|event| event.expected));
    columns.floats("p_value", events.iter().map(|event| event.p_value));
}

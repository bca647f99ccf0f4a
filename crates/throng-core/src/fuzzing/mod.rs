//! What must hold of each parser on any bytes. `tests/fuzz` runs these checks under cargo-fuzz, and
//! the unit tests run them on seeded input.

mod state;
#[cfg(test)]
mod tests;

use geo_traits::{CoordTrait, GeometryTrait, GeometryType, PointTrait};
use serde_json::Value;
pub use state::saved_state;

use crate::text::{self, Breaks, DecimalMark, Dialect, JsonColumns, Record, Role};
use crate::time::{READABLE, Stated, TimeParser, Timestamp, Zone, is_time_of_day};

/// A time that is read is read the same from its own RFC 3339 text.
pub fn times(bytes: &[u8]) {
    let text = text::field_text(bytes);
    let zone: Zone = "America/New_York".parse().expect("it is a zone");
    for format in [
        "",
        "dmy",
        "excel",
        "epoch-s",
        "epoch-days",
        "ticks",
        "%d/%m/%Y %H:%M %Z",
        "%s",
    ] {
        if let Ok(time) = TimeParser::new(format.parse().ok(), zone).text(&text)
            && READABLE.contains(&time)
        {
            assert_eq!(
                TimeParser::new(None, zone).text(&Timestamp::from_micros(time).to_string()),
                Ok(time),
                "{text:?} as {format:?}"
            );
        }
    }
    if is_time_of_day(&text) {
        assert!(
            text.contains(|letter: char| letter.is_ascii_digit()),
            "{text:?}"
        );
    }
    for face in [Stated::within(&text), Stated::as_value(&text)]
        .iter()
        .flatten()
        .filter_map(|own| own.wall_clock(zone))
    {
        assert!(face.instant(0).abs() <= 15 * 3_600_000_000, "{text:?}");
    }
}

/// The readings of a number agree with each other, and with the standard library's.
pub fn numbers(bytes: &[u8]) {
    let text = text::field_text(bytes);
    let [point, comma, unknown, _] = [
        DecimalMark::Point,
        DecimalMark::Comma,
        DecimalMark::Unknown,
        DecimalMark::Either,
    ]
    .map(|mark| text::number(&text, mark).map(f64::to_bits));
    assert!(
        unknown.is_none() || unknown == point || unknown == comma,
        "{text:?}"
    );
    if let Ok(plain) = text.parse::<f64>() {
        assert_eq!(point, Some(plain.to_bits()), "{text:?}");
    }
    if let Some(whole) = text::whole_number(&text) {
        let digits: String = text.chars().filter(char::is_ascii_digit).collect();
        let own = if text.starts_with('-') {
            whole.unsigned_abs()
        } else {
            whole as u64
        };
        assert!(digits.starts_with(&own.to_string()), "{text:?}");
    }
    if let (None, Some(whole)) = (text::rounding(&text), text::float_as_whole(&text)) {
        assert_eq!(text.replace(',', ".").parse(), Ok(whole as f64), "{text:?}");
    }
}

/// Each row's end and values, as a reader finds them that sees `step` more bytes at a time.
fn rows(bytes: &[u8], step: usize) -> Vec<(usize, Vec<Vec<u8>>)> {
    const WIDTH: usize = 3;
    let mut record = Record::default();
    let mut rows = Vec::new();
    let mut start = 0;
    let mut seen = 0;
    while start < bytes.len() {
        while !record.read(&bytes[start..seen], b',', WIDTH, seen == bytes.len()) {
            seen = bytes.len().min(seen + step);
        }
        let values = record.values(&bytes[start..]).map(Vec::from).collect();
        start += record.length;
        rows.push((start, values));
    }
    rows
}

/// Rows are those of the `csv` crate, however much is in view, and a task starts only where one
/// does.
pub fn delimited(bytes: &[u8]) {
    let role = |tiers| Role {
        name: "",
        flag: None,
        given: None,
        tiers,
    };
    let names = ["a".into(), "_".into(), "c".into()];
    for is_all in [false, true] {
        let with_header =
            Dialect::with_header(bytes, is_all, &[role(&["time t"]), role(&["lat", "*a"])]);
        for dialect in with_header
            .into_iter()
            .chain(Dialect::without_header(bytes, is_all, &names).and_then(Result::ok))
        {
            assert!(
                dialect.header_start <= dialect.rows_start && dialect.rows_start <= bytes.len()
            );
            text::is_like_a_row(&dialect.names, dialect.sample.first());
            dialect.decimal_mark();
        }
    }
    text::foreign_format(bytes);

    let whole = rows(bytes, bytes.len());
    assert_eq!(rows(bytes, 3), whole);
    if !bytes.contains(&b'\\') && !bytes.starts_with(b"\xef\xbb\xbf") {
        let theirs = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .from_reader(bytes)
            .into_byte_records();
        let theirs = theirs.map(|row| {
            row.expect("any bytes are CSV")
                .iter()
                .map(Vec::from)
                .collect::<Vec<_>>()
        });
        let has_values = |row: &Vec<Vec<u8>>| row[..] != [b""];
        let ours: Vec<_> = whole
            .iter()
            .map(|(_, row)| row.clone())
            .filter(has_values)
            .collect();
        assert_eq!(ours, theirs.filter(has_values).collect::<Vec<_>>());
    }
    for from in (0..bytes.len()).step_by(1 + bytes.len() / 50) {
        let found = text::next_row_start(&bytes[from..], Breaks::MayBeQuoted(b','))
            .expect("memory cannot fail");
        assert!(
            found.is_none_or(|found| whole.iter().any(|(end, _)| *end == from + found as usize)),
            "from {from}"
        );
    }
}

/// A line's columns have the values that `serde_json` finds at their paths.
pub fn json(bytes: &[u8]) {
    fn leaves(value: &Value, all: &mut Vec<Value>) {
        match value {
            Value::Object(members) => members.values().for_each(|member| leaves(member, all)),
            Value::Null => {}
            leaf => all.push(leaf.clone()),
        }
    }
    let line = text::field_text(bytes);
    let mut columns = JsonColumns::default();
    if columns.learn(&line).is_err() {
        return;
    }
    let row = columns.read(&line).expect("it was learned");
    let Ok(whole) = serde_json::from_str::<Value>(line.trim_start_matches(['\x1e', '\u{feff}']))
    else {
        return assert!(line.contains("NaN") || line.contains("Infinity"), "{line}");
    };
    let mut expected = Vec::new();
    leaves(&whole, &mut expected);
    assert_eq!(row.len(), expected.len());
    for (own, expected) in row.into_iter().zip(expected) {
        let own = own.expect("a learned column has a value");
        assert!(
            expected.as_str() == Some(&own) || serde_json::from_str(&own).ok() == Some(expected),
            "{line}"
        );
    }
}

fn point_of(geometry: &impl GeometryTrait<T = f64>) -> Option<[u64; 2]> {
    let GeometryType::Point(point) = geometry.as_type() else {
        return None;
    };
    point.coord().map(|at| [at.x(), at.y()].map(f64::to_bits))
}

/// Points are those of the `wkb` and `wkt` crates, and what passes for sound binary is safe to give
/// to the first.
pub fn geometry(bytes: &[u8]) {
    let ours = text::point_in_binary(bytes)
        .ok()
        .map(|point| point.map(f64::to_bits));
    if text::is_sound_binary(bytes, 4)
        && let Ok(theirs) = wkb::reader::read_wkb(bytes)
        && let Some((ours, theirs)) = ours.zip(point_of(&theirs))
    {
        assert_eq!(ours, theirs);
    }
    let text = text::field_text(bytes);
    if let Ok(ours) = text::point_in_text(&text)
        && let Some(theirs) = text.parse::<wkt::Wkt>().ok().as_ref().and_then(point_of)
    {
        assert_eq!(ours.map(f64::to_bits), theirs, "{text:?}");
    }
}

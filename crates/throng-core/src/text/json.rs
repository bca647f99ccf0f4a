//! JSON lines as a table. The keys of nested objects are joined with dots, and every value is text.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::{DEEPEST_JSON, MOST_COLUMNS};

/// Why a line gives no row.
#[derive(Debug, PartialEq)]
pub enum JsonFault {
    /// The line is nested past [`DEEPEST_JSON`] levels.
    TooDeep,
    /// The line is not one JSON object. The text is the parser's reason.
    NoObject(String),
}

/// A line's values, by column. A number keeps its digits, and a list its JSON.
pub type JsonRow<'a> = Vec<Option<Cow<'a, str>>>;

/// The keys of one object.
#[derive(Default)]
struct JsonKeys(Vec<JsonKey>);

/// One key of an object, with the keys of any object that is its value.
#[derive(Default)]
struct JsonKey {
    name: String,
    /// The key's column, if it has been seen with a value that is no object.
    column: Option<usize>,
    inner: JsonKeys,
}

impl JsonKeys {
    /// Adds an object's keys, and to `names` the columns that are new. `prefix` is the path that
    /// leads to the object.
    fn learn(
        &mut self,
        object: serde_json::Map<String, Value>,
        prefix: &str,
        names: &mut Vec<String>,
    ) {
        for (name, value) in object
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .take(MOST_COLUMNS + 1)
        {
            let path = format!("{prefix}{name}");
            let key = self.find_or_add(name);
            if let Value::Object(inner) = value {
                key.inner.learn(inner, &format!("{path}."), names);
            } else if key.column.is_none() && names.len() <= MOST_COLUMNS {
                key.column = Some(names.len());
                names.push(path);
            }
        }
    }

    fn find_or_add(&mut self, name: String) -> &mut JsonKey {
        let at = self
            .0
            .iter()
            .position(|key| key.name == name)
            .unwrap_or(self.0.len());
        if at == self.0.len() {
            self.0.push(JsonKey {
                name,
                ..JsonKey::default()
            });
        }
        &mut self.0[at]
    }
}

/// The columns that lines have shown so far, in order of first sight.
#[derive(Default)]
pub struct JsonColumns {
    keys: JsonKeys,
    pub names: Vec<String>,
}

/// The bytes that are outside strings, each with its place.
fn unquoted(line: &str) -> impl Iterator<Item = (usize, u8)> {
    let mut is_in_string = false;
    let mut is_escaped = false;
    line.bytes().enumerate().filter(move |&(_, byte)| {
        is_in_string ^= byte == b'"' && !is_escaped;
        is_escaped = is_in_string && byte == b'\\' && !is_escaped;
        !is_in_string
    })
}

/// Whether brackets nest past the limit.
fn is_too_deep(line: &str) -> bool {
    let mut depth = 0usize;
    memchr::memchr2_iter(b'{', b'[', line.as_bytes())
        .nth(DEEPEST_JSON)
        .is_some()
        && unquoted(line).any(|(_, byte)| {
            match byte {
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth = depth.saturating_sub(1),
                _ => {}
            }
            depth > DEEPEST_JSON
        })
}

/// The line with `null` for what Python's `json` writes where a float is no number, which JSON
/// lacks.
fn with_nulls(line: &str) -> String {
    let mut mended = String::new();
    let mut copied = 0;
    for (at, _) in unquoted(line) {
        let is_here =
            |word: &&str| at >= copied && line.as_bytes()[at..].starts_with(word.as_bytes());
        if let Some(word) = ["NaN", "Infinity", "-Infinity"].into_iter().find(is_here) {
            mended.extend([&line[copied..at], "null"]);
            copied = at + word.len();
        }
    }
    mended + &line[copied..]
}

/// The line without the marks that may stand before it. Fails if it is nested too deeply to be
/// parsed safely.
fn checked(line: &str) -> Result<&str, JsonFault> {
    // RFC 7464 puts a record separator first.
    if is_too_deep(line) {
        Err(JsonFault::TooDeep)
    } else {
        Ok(line.trim_start_matches(['\x1e', '\u{feff}']))
    }
}

fn no_object(cause: serde_json::Error) -> JsonFault {
    JsonFault::NoObject(
        cause
            .to_string()
            .replace(" at line 1 column", " at character"),
    )
}

impl JsonColumns {
    /// Adds the columns of one line, up to one more than a table may have.
    pub fn learn(&mut self, line: &str) -> Result<(), JsonFault> {
        let line = checked(line)?;
        let object =
            serde_json::from_str(line).or_else(|_| serde_json::from_str(&with_nulls(line)));
        self.keys
            .learn(object.map_err(no_object)?, "", &mut self.names);
        Ok(())
    }

    /// Reads one line's values. Keys that were not learned are passed over.
    pub fn read<'a>(&self, line: &'a str) -> Result<JsonRow<'a>, JsonFault> {
        let line = checked(line)?;
        self.read_strictly(line).or_else(|_| {
            let owned = |value: Option<Cow<str>>| value.map(|value| value.into_owned().into());
            Ok(self
                .read_strictly(&with_nulls(line))?
                .into_iter()
                .map(owned)
                .collect())
        })
    }

    fn read_strictly<'a>(&self, line: &'a str) -> Result<JsonRow<'a>, JsonFault> {
        let mut row = vec![None; self.names.len()];
        read_object(&self.keys, line, &mut row).map_err(no_object)?;
        Ok(row)
    }
}

fn read_object<'a>(
    keys: &JsonKeys,
    text: &'a str,
    row: &mut JsonRow<'a>,
) -> serde_json::Result<()> {
    let mut parser = serde_json::Deserializer::from_str(text);
    Object { keys, row }.deserialize(&mut parser)?;
    parser.end()
}

/// A string that is borrowed unless it has escapes.
#[derive(Deserialize)]
struct JsonString<'a>(#[serde(borrow)] Cow<'a, str>);

/// Reads one object's values into a row.
struct Object<'k, 'a> {
    keys: &'k JsonKeys,
    row: &'k mut JsonRow<'a>,
}

impl<'a> DeserializeSeed<'a> for Object<'_, 'a> {
    type Value = ();

    fn deserialize<D: Deserializer<'a>>(self, parser: D) -> Result<(), D::Error> {
        parser.deserialize_map(self)
    }
}

impl<'a> Visitor<'a> for Object<'_, 'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<(), M::Error> {
        let keys = &self.keys.0;
        // Lines mostly have their keys in one order.
        let mut next = 0;
        while let Some(JsonString(name)) = map.next_key()? {
            let Some(at) = (next..keys.len())
                .chain(0..next)
                .find(|&at| keys[at].name == name)
            else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            next = at + 1;

            let value = map.next_value::<&RawValue>()?.get();
            let outcome = match (value.as_bytes()[0], keys[at].column) {
                (b'{', _) => read_object(&keys[at].inner, value, self.row),
                (b'n', _) | (_, None) => Ok(()),
                (b'"', Some(column)) => serde_json::from_str(value)
                    .map(|JsonString(text)| self.row[column] = Some(text)),
                (_, Some(column)) => {
                    self.row[column] = Some(value.into());
                    Ok(())
                }
            };
            outcome.map_err(serde::de::Error::custom)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pythons_words_for_no_number_are_nulls_outside_strings() {
        let mut columns = JsonColumns::default();
        let line = r#"{"id": "a \"NaN\\", "lat": NaN, "lon": -Infinity, "speed": 2}"#;
        columns.learn(line).unwrap();
        columns.learn(r#"{"lat": 1, "lon": 2}"#).unwrap();
        assert_eq!(columns.names, ["id", "speed", "lat", "lon"]);
        assert_eq!(
            columns.read(line).unwrap(),
            [Some(r#"a "NaN\"#.into()), Some("2".into()), None, None]
        );
        assert!(columns.read(r#"{"lat": Nan}"#).is_err());
    }
}

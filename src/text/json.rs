//! JSON lines as a table. The keys of nested objects are joined with dots, and every value is text.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::Value;
use serde_json::value::RawValue;

use super::{DEEPEST_JSON, MOST_COLUMNS};

#[derive(Debug, PartialEq)]
pub enum JsonFault {
    TooDeep,
    /// With the parser's reason.
    NoObject(String),
}

/// A line's values, by column. A number keeps its digits, and a list its JSON.
pub type JsonRow<'a> = Vec<Option<Cow<'a, str>>>;

/// The keys of one object.
#[derive(Default)]
struct Keys(Vec<(String, Key)>);

#[derive(Default)]
struct Key {
    /// Its column, if it has been seen with a value that is no object.
    column: Option<usize>,
    inner: Keys,
}

#[derive(Default)]
pub struct JsonColumns {
    keys: Keys,
    pub names: Vec<String>,
}

/// Whether brackets, outside strings, nest past the limit.
fn is_too_deep(line: &str) -> bool {
    if memchr::memchr2_iter(b'{', b'[', line.as_bytes()).nth(DEEPEST_JSON).is_none() {
        return false;
    }
    let mut bytes = line.bytes();
    let mut is_in_string = false;
    let mut depth = 0usize;
    while let Some(byte) = bytes.next().filter(|_| depth <= DEEPEST_JSON) {
        match (byte, is_in_string) {
            (b'"', _) => is_in_string = !is_in_string,
            (b'\\', true) => drop(bytes.next()),
            (b'{' | b'[', false) => depth += 1,
            (b'}' | b']', false) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    depth > DEEPEST_JSON
}

fn checked(line: &str) -> Result<&str, JsonFault> {
    // RFC 7464 puts a record separator first.
    if is_too_deep(line) { Err(JsonFault::TooDeep) } else { Ok(line.trim_start_matches(['\x1e', '\u{feff}'])) }
}

fn no_object(cause: serde_json::Error) -> JsonFault {
    JsonFault::NoObject(cause.to_string().replace(" at line 1 column", " at character"))
}

impl JsonColumns {
    /// Adds the columns of one line, up to one more than a table may have.
    pub fn learn(&mut self, line: &str) -> Result<(), JsonFault> {
        fn add(keys: &mut Keys, object: serde_json::Map<String, Value>, path: &str, names: &mut Vec<String>) {
            for (name, value) in object.into_iter().filter(|(_, value)| !value.is_null()).take(MOST_COLUMNS + 1) {
                let at = keys.0.iter().position(|(known, _)| *known == name).unwrap_or(keys.0.len());
                let path = format!("{path}{name}");
                keys.0.extend((at == keys.0.len()).then(|| (name, Key::default())));
                let key = &mut keys.0[at].1;
                if let Value::Object(inner) = value {
                    add(&mut key.inner, inner, &format!("{path}."), names);
                } else if key.column.is_none() && names.len() <= MOST_COLUMNS {
                    key.column = Some(names.len());
                    names.push(path);
                }
            }
        }
        add(&mut self.keys, serde_json::from_str(checked(line)?).map_err(no_object)?, "", &mut self.names);
        Ok(())
    }

    /// Keys that were not learned are passed over.
    pub fn read<'a>(&self, line: &'a str) -> Result<JsonRow<'a>, JsonFault> {
        let mut row = vec![None; self.names.len()];
        read_object(&self.keys, checked(line)?, &mut row).map_err(no_object)?;
        Ok(row)
    }
}

fn read_object<'a>(keys: &Keys, text: &'a str, row: &mut JsonRow<'a>) -> serde_json::Result<()> {
    let mut parser = serde_json::Deserializer::from_str(text);
    Object { keys, row }.deserialize(&mut parser)?;
    parser.end()
}

/// A string that is borrowed unless it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

struct Object<'k, 'a> {
    keys: &'k Keys,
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
        while let Some(Text(name)) = map.next_key()? {
            let Some(at) = (next..keys.len()).chain(0..next).find(|&at| keys[at].0 == name) else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            next = at + 1;
            let value = map.next_value::<&RawValue>()?.get();
            let outcome = match (value.as_bytes()[0], keys[at].1.column) {
                (b'{', _) => read_object(&keys[at].1.inner, value, self.row),
                (b'n', _) | (_, None) => Ok(()),
                (b'"', Some(column)) => serde_json::from_str(value).map(|Text(text)| self.row[column] = Some(text)),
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

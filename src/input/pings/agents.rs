//! Gives each agent one 128-bit id, however a file stores it.
//!
//! 1069, 1069.0 and "1069" are one agent, and so are a UUID's text in either case and its 16 bytes.
//! Other ids are told apart byte for byte, so "007" is not 7. An integer or a UUID is its own id.
//! Anything else is stood for by its hash: among a billion ids, the chance that any two collide is
//! about 1e-21. No table is needed, so the cost of a ping does not grow with the number of agents.

use std::fmt::Write;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int32DictionaryArray, StringArray, StringBuilder,
};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int32Type, Int64Type, UInt64Type};
use throng_core::lanes::{Simd, WithSimd, arch};
use throng_core::text::{Rounding, bare, float_as_whole, is_null, rounding, whole_number};
use xxhash_rust::xxh3::xxh3_128;

use super::agent_id::{AgentId, INTEGER_MARK, NO_AGENT};
use crate::error::{Error, quoted};

/// Reads columns of ids.
#[derive(Default)]
pub struct AgentReader {
    /// The ids of the last dictionary's entries. All batches of a row group share one dictionary.
    entries: Vec<AgentId>,
    /// The last dictionary's bytes, by whose address it is known again.
    dictionary: Option<Buffer>,
}

impl AgentReader {
    /// Reads a column as agents' ids. If the file `has_nulls`, text such as `NA` is an id. The
    /// error completes "the agent column ...".
    pub fn read(&mut self, column: &ArrayRef, has_nulls: bool) -> Result<Vec<AgentId>, String> {
        let mut ids = match column.data_type() {
            DataType::Dictionary(..) => {
                self.read_dictionary(column.as_dictionary::<Int32Type>(), has_nulls)?
            }
            DataType::UInt64 => column
                .as_primitive::<UInt64Type>()
                .values()
                .iter()
                .map(|&id| of_integer(id as i64))
                .collect(),
            integer if integer.is_integer() => {
                let integers = convert(column, DataType::Int64)?;
                integers
                    .as_primitive::<Int64Type>()
                    .values()
                    .iter()
                    .map(|&id| of_integer(id))
                    .collect()
            }
            float if float.is_floating() => {
                let digits = if *float == DataType::Float64 {
                    f64::MANTISSA_DIGITS
                } else {
                    f32::MANTISSA_DIGITS
                };
                let floats = convert(column, DataType::Float64)?;
                floats
                    .as_primitive::<Float64Type>()
                    .iter()
                    .map(|id| of_float(id, digits))
                    .collect::<Result<_, _>>()?
            }
            decimal if decimal.is_numeric() => {
                let texts = convert(column, DataType::Utf8)?;
                texts
                    .as_string::<i32>()
                    .iter()
                    .map(of_decimal)
                    .collect::<Result<_, _>>()?
            }
            DataType::Utf8View => {
                let texts = column.as_string_view();
                of_texts(
                    texts.len(),
                    has_nulls,
                    #[inline(always)]
                    |row| texts.value(row).as_bytes(),
                )?
            }
            DataType::Utf8 | DataType::Binary | DataType::FixedSizeBinary(_) | DataType::Null => {
                let texts = convert(column, DataType::Binary)?;
                let texts = texts.as_binary::<i32>();
                of_texts(
                    texts.len(),
                    has_nulls,
                    #[inline(always)]
                    |row| texts.value(row),
                )?
            }
            other => {
                return Err(format!(
                    "holds {other}, not ids; choose another with --agent-column"
                ));
            }
        };

        if let Some(nulls) = column.nulls().filter(|nulls| nulls.null_count() > 0) {
            for (id, is_valid) in ids.iter_mut().zip(nulls) {
                if !is_valid {
                    *id = NO_AGENT;
                }
            }
        }
        Ok(ids)
    }

    /// Reads a dictionary's entries, unless they are those of the last batch, and looks each row up
    /// among them.
    fn read_dictionary(
        &mut self,
        column: &Int32DictionaryArray,
        has_nulls: bool,
    ) -> Result<Vec<AgentId>, String> {
        let entries = convert(column.values(), DataType::Binary)?;
        let entries = entries.as_binary::<i32>();
        let is_known = self
            .dictionary
            .as_ref()
            .is_some_and(|bytes| bytes.ptr_eq(entries.values()));
        if !is_known || self.entries.len() != entries.len() {
            self.entries = of_texts(entries.len(), has_nulls, |row| entries.value(row))?;
            self.dictionary = Some(entries.values().clone());
        }

        let keys = column.keys().values();
        Ok(keys
            .iter()
            .map(|&key| self.entries.get(key as usize).copied().unwrap_or(NO_AGENT))
            .collect())
    }
}

fn convert(array: &ArrayRef, to: DataType) -> Result<ArrayRef, String> {
    cast(array, &to).map_err(|cause| format!("cannot be read: {cause}"))
}

/// Each row's agent in one spelling: an integer's digits, a UUID with hyphens in lower case, or
/// else the text itself. Bytes that are no text are shown by their id, as a UUID is.
pub fn agent_names(column: &ArrayRef, ids: &[AgentId]) -> Result<StringArray, Error> {
    let is_integer = |id: &AgentId| id >> 64 == INTEGER_MARK >> 64;
    let as_texts = || match column.data_type() {
        DataType::FixedSizeBinary(_) => cast(&cast(column, &DataType::Binary)?, &DataType::Utf8),
        _ => cast(column, &DataType::Utf8),
    };
    let texts = (!ids.iter().all(is_integer))
        .then(as_texts)
        .transpose()
        .map_err(Error::internal)?;
    let texts = texts.as_ref().map(|texts| texts.as_string::<i32>());

    let mut names = StringBuilder::with_capacity(ids.len(), 8 * ids.len());
    for (row, &id) in ids.iter().enumerate() {
        let text = texts
            .filter(|texts| texts.is_valid(row))
            .map(|texts| bare(texts.value(row)));
        let written = match text.filter(|text| of_bytes(text.as_bytes()) == id) {
            _ if is_integer(&id) => write!(names, "{}", id as i64),
            Some(text) => names.write_str(text),
            None => write!(names, "{}", uuid::Uuid::from_bytes(id.to_le_bytes())),
        };
        written.map_err(Error::internal)?;
        names.append_value("");
    }
    Ok(names.finish())
}

/// A hash of a row's id in lower case, if the column has text.
pub fn caseless_id(column: &ArrayRef, row: usize) -> Option<u32> {
    let text = match column.data_type() {
        DataType::Dictionary(..) => {
            let column = column.as_dictionary::<Int32Type>();
            return caseless_id(column.values(), column.key(row)?);
        }
        DataType::Utf8View => column.as_string_view().value(row).as_bytes(),
        DataType::Utf8 => column.as_string::<i32>().value(row).as_bytes(),
        DataType::Binary => column.as_binary::<i32>().value(row),
        _ => return None,
    };
    Some(xxh3_128(&text.to_ascii_lowercase()) as u32)
}

fn of_integer(id: i64) -> AgentId {
    INTEGER_MARK | AgentId::from(id as u64)
}

/// The id of a float. `digits` is how many binary digits the column's type keeps exactly.
fn of_float(id: Option<f64>, digits: u32) -> Result<AgentId, String> {
    match id.filter(|id| id.is_finite()) {
        Some(id) if id.abs() > (1u64 << digits) as f64 => Err(format!(
            "holds {id:e}, too large to be exact in a float; store ids as integers or text"
        )),
        Some(id) if id.fract() == 0.0 => Ok(of_integer(id as i64)),
        Some(id) => Ok(of_bytes(id.to_string().as_bytes())),
        None => Ok(NO_AGENT),
    }
}

fn of_decimal(id: Option<&str>) -> Result<AgentId, String> {
    let id = id.unwrap_or_default();
    let shortest = if id.contains('.') {
        id.trim_end_matches('0').trim_end_matches('.')
    } else {
        id
    };
    of_any_text(shortest.as_bytes(), true)
}

/// The id of some bytes: themselves if there are 16, and otherwise their hash.
#[inline(always)]
fn of_bytes(id: &[u8]) -> AgentId {
    id.try_into()
        .map_or_else(|_| xxh3_128(id), AgentId::from_le_bytes)
}

/// The ids of so many rows of text.
fn of_texts<'a>(
    rows: usize,
    has_nulls: bool,
    text: impl Fn(usize) -> &'a [u8],
) -> Result<Vec<AgentId>, String> {
    /// The loop over the rows. A closure this large would not be inlined, and so be compiled for
    /// the oldest processors.
    struct Texts<F> {
        rows: usize,
        has_nulls: bool,
        text: F,
    }

    impl<'a, F: Fn(usize) -> &'a [u8]> WithSimd for Texts<F> {
        type Output = Result<Vec<AgentId>, String>;

        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> Self::Output {
            let Self {
                rows,
                has_nulls,
                text,
            } = self;
            let mut ids = vec![NO_AGENT; rows];
            for (row, id) in ids.iter_mut().enumerate() {
                *id = match of_usual_text(text(row)) {
                    Some(id) => id,
                    None => of_any_text(text(row), has_nulls)?,
                };
            }
            Ok(ids)
        }
    }
    arch().dispatch(Texts {
        rows,
        has_nulls,
        text,
    })
}

/// A shortcut for the ids that programs write: UUIDs, hashes, names and plain integers.
#[inline(always)]
fn of_usual_text(id: &[u8]) -> Option<AgentId> {
    if let Some(uuid) = plain_uuid(id) {
        return Some(uuid);
    }

    // No branch, so that this vectorises.
    let mut is_word = true;
    let mut has_letter = false;
    for &byte in id {
        is_word &= byte.is_ascii_graphic() & (byte != b'"') & (byte != b'{');
        has_letter |= byte.is_ascii_alphabetic() & (byte != b'E');
    }

    match id {
        // It may be a float, as in `1.5e+07`.
        [b'-', ..] | [b'0'..=b'9', b'.' | b',', ..] | [b'0'..=b'9', b'e', b'+', ..] => None,
        // Shorter words may be `null`, and a URN may be a UUID.
        [_, _, _, _, _, ..] if is_word && has_letter && !id[..4].eq_ignore_ascii_case(b"urn:") => {
            Some(of_bytes(id))
        }
        // Up to 18 digits fit in an `i64`.
        [b'1'..=b'9', ..] if id.len() <= 18 && id.iter().all(u8::is_ascii_digit) => {
            Some(of_integer(id.iter().fold(0, |number, digit| {
                number * 10 + i64::from(digit - b'0')
            })))
        }
        _ => None,
    }
}

/// The bytes of 32 hexadecimal digits, with a UUID's hyphens or with none.
#[inline(always)]
fn plain_uuid(id: &[u8]) -> Option<AgentId> {
    let mut digits = [0; 32];
    match id.len() {
        32 => digits.copy_from_slice(id),
        36 if [id[8], id[13], id[18], id[23]] == [b'-'; 4] => {
            digits[..8].copy_from_slice(&id[..8]);
            digits[8..12].copy_from_slice(&id[9..13]);
            digits[12..16].copy_from_slice(&id[14..18]);
            digits[16..20].copy_from_slice(&id[19..23]);
            digits[20..].copy_from_slice(&id[24..]);
        }
        _ => return None,
    }

    let mut is_hex = true;
    let mut values = [0; 32];
    for at in 0..32 {
        let decimal = digits[at].wrapping_sub(b'0');
        let letter = (digits[at] | 0x20).wrapping_sub(b'a');
        is_hex &= (decimal < 10) | (letter < 6);
        values[at] = if decimal < 10 {
            decimal
        } else {
            letter.wrapping_add(10)
        };
    }

    let mut bytes = [0; 16];
    for at in 0..16 {
        let pair = u16::from_le_bytes([values[2 * at], values[2 * at + 1]]);
        bytes[at] = ((pair << 4) | (pair >> 8)) as u8;
    }
    is_hex.then_some(AgentId::from_le_bytes(bytes))
}

/// The id of any text. This is the rule, which [`of_usual_text`] only shortens.
fn of_any_text(id: &[u8], has_nulls: bool) -> Result<AgentId, String> {
    // Raw bytes are not trimmed: a byte that looks like a space is part of the id.
    let is_printable = |text: &&str| {
        !text
            .trim_end_matches(['\r', '\n'])
            .contains(char::is_control)
    };
    let Some(text) = str::from_utf8(id).ok().filter(is_printable).map(bare) else {
        return Ok(of_bytes(id));
    };

    match rounding(text) {
        Some(Rounding::Spreadsheet) => {
            return Err(format!(
                "holds {}, which a spreadsheet has rounded; export the ids as text",
                quoted(text)
            ));
        }
        Some(Rounding::Float) => {
            return Err(format!(
                "holds {}, too large to be exact in a float; export the ids as integers or text",
                quoted(text)
            ));
        }
        None => {}
    }

    Ok(if text.is_empty() || (!has_nulls && is_null(text)) {
        NO_AGENT
    } else if let Some(id) = whole_number(text).or_else(|| float_as_whole(text)) {
        of_integer(id)
    } else if let Ok(uuid) = uuid::Uuid::try_parse(text) {
        of_bytes(uuid.as_bytes())
    } else {
        of_bytes(text.as_bytes())
    })
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{DictionaryArray, Int32Array};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn a_dictionary_is_read_once_however_large() {
        let entries: ArrayRef = Arc::new(StringArray::from_iter_values(
            (0..300_000).map(|id| format!("id-{id}")),
        ));
        let batch = |key| {
            Arc::new(DictionaryArray::new(
                Int32Array::from(vec![key]),
                entries.clone(),
            )) as ArrayRef
        };
        let mut reader = AgentReader::default();
        assert_eq!(
            reader.read(&batch(299_999), true),
            Ok(vec![xxh3_128(b"id-299999")])
        );
        // Reading the dictionary again would undo this.
        reader.entries[7] = 1;
        assert_eq!(reader.read(&batch(7), true), Ok(vec![1]));
    }

    proptest! {
        #![proptest_config(seeded(4000))]

        #[test]
        fn the_shortcut_follows_the_rule(id in prop_oneof![
            "(urn:uuid:|URN:UUID:|\\{| |\")?[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-gA-F]{12}(\\}|\"|)",
            "[0-9a-fA-F]{30}[/-g]{1,3}",
            "-?[0-9]{1,21}([.,]0{1,3})?",
            "-?[1-9]([.,][0-9]{1,16})?[Ee]\\+?[0-9]{2}",
            "=?\"?(null|NaN|none|#N/A|[ -~]{0,18})\"?",
        ]) {
            if let Some(shortcut) = of_usual_text(id.as_bytes()) {
                prop_assert_eq!(Ok(shortcut), of_any_text(id.as_bytes(), false));
            }
        }
    }
}

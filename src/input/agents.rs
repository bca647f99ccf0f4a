//! Numbers agents, so that one agent has one number however a file stores its id.
//!
//! 1069, 1069.0 and "1069" are one agent, and so are a UUID's text in either case and its 16 bytes.
//! Other ids are compared byte for byte, so "007" is not 7.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Int64Array};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type, Int32Type, Int64Type, UInt64Type};
use hashbrown::HashMap;

use super::Names;
use super::numbers::{has_lost_digits, ungrouped};
use super::text::{bare, is_null};
use crate::error::quoted;

pub const NO_AGENT: u32 = u32::MAX;

const INTEGER: u8 = 0;
const BYTES: u8 = 1;

#[derive(Default)]
pub struct Agents {
    /// Each agent's id in a form that is the same in every task.
    pub names: Names,
    by_integer: HashMap<i64, u32>,
    /// For each agent, the integer id that came next last time and its number. Files sorted by
    /// time list the agents in much the same order again and again.
    follower: Vec<(i64, u32)>,
    /// Text as it was written, with each spelling's agent.
    spellings: (Names, Vec<u32>),
    /// The agents of the last dictionary's entries, and its bytes, by which to know it again.
    dictionary: (Vec<u32>, Option<Buffer>),
}

impl Agents {
    pub fn is_large(&self) -> bool {
        self.names.is_large() || self.spellings.0.is_large()
    }

    /// Fills `numbers` from a column of ids. The error completes "the agent column ...".
    pub fn number(&mut self, ids: &ArrayRef, numbers: &mut Vec<u32>) -> Result<(), String> {
        numbers.clear();
        let convert = |to: DataType| cast(ids, &to).map_err(|cause| format!("cannot be read: {cause}"));
        match ids.data_type() {
            DataType::Dictionary(..) => {
                let ids = ids.as_dictionary::<Int32Type>();
                let entries = cast(ids.values(), &DataType::Binary).map_err(|cause| cause.to_string())?;
                let entries = entries.as_binary::<i32>();
                if !self.dictionary.1.as_ref().is_some_and(|bytes| bytes.ptr_eq(entries.values()))
                    || self.dictionary.0.len() != entries.len()
                {
                    self.texts(entries, numbers)?;
                    self.dictionary = (std::mem::take(numbers), Some(entries.values().clone()));
                }
                numbers.extend(
                    ids.keys()
                        .values()
                        .iter()
                        .map(|&key| self.dictionary.0.get(key as usize).copied().unwrap_or(NO_AGENT)),
                );
            }
            DataType::UInt64 => {
                let bits = ids.as_primitive::<UInt64Type>().values().inner().clone();
                self.integers(&Int64Array::new(bits.into(), None), numbers);
            }
            integer if integer.is_integer() => {
                self.integers(convert(DataType::Int64)?.as_primitive::<Int64Type>(), numbers)
            }
            float if float.is_floating() => {
                let exact = if *float == DataType::Float64 { 2f64.powi(53) } else { 2f64.powi(24) };
                for id in convert(DataType::Float64)?.as_primitive::<Float64Type>() {
                    numbers.push(match id.filter(|id| id.is_finite()) {
                        Some(id) if id.abs() > exact => {
                            return Err(format!(
                                "holds {id:e}, too large to be exact in a float; store ids as integers or text"
                            ));
                        }
                        Some(id) if id.fract() == 0.0 => self.integer(id as i64),
                        Some(id) => self.bytes(id.to_string().as_bytes()),
                        None => NO_AGENT,
                    });
                }
            }
            decimal if decimal.is_numeric() => {
                for id in convert(DataType::Utf8)?.as_string::<i32>() {
                    let id = id.unwrap_or_default();
                    numbers.push(self.text(
                        if id.contains('.') { id.trim_end_matches('0').trim_end_matches('.') } else { id }.as_bytes(),
                    )?);
                }
            }
            DataType::Utf8 | DataType::Binary | DataType::FixedSizeBinary(_) | DataType::Null => {
                self.texts(convert(DataType::Binary)?.as_binary(), numbers)?
            }
            other => return Err(format!("holds {other}, not ids; choose another with --agent-column")),
        }
        if let Some(nulls) = ids.nulls().filter(|nulls| nulls.null_count() > 0) {
            numbers.iter_mut().zip(nulls).filter(|(_, valid)| !valid).for_each(|(number, _)| *number = NO_AGENT);
        }
        Ok(())
    }

    fn integers(&mut self, ids: &Int64Array, numbers: &mut Vec<u32>) {
        let Some(&first) = ids.values().first() else { return };
        let mut last = (first, self.integer(first));
        numbers.extend(ids.values().iter().map(|&id| {
            if id != last.0 {
                let before = last.1 as usize;
                last = self.follower[before];
                if id != last.0 {
                    last = (id, self.integer(id));
                    self.follower[before] = last;
                }
            }
            last.1
        }));
    }

    fn integer(&mut self, id: i64) -> u32 {
        *self.by_integer.entry(id).or_insert_with(|| {
            let mut name = [INTEGER; 9];
            name[1..].copy_from_slice(&id.to_le_bytes());
            let number = self.names.number(&name);
            self.follower.resize(self.names.count(), (id, number));
            number
        })
    }

    fn bytes(&mut self, id: &[u8]) -> u32 {
        self.names.number(&[&[BYTES], id].concat())
    }

    fn texts(&mut self, ids: &BinaryArray, numbers: &mut Vec<u32>) -> Result<(), String> {
        let mut last = (&b""[..], NO_AGENT);
        for id in ids.iter().map(Option::unwrap_or_default) {
            if id != last.0 {
                let spelling = self.spellings.0.number(id) as usize;
                if spelling == self.spellings.1.len() {
                    let number = self.text(id)?;
                    self.spellings.1.push(number);
                }
                last = (id, self.spellings.1[spelling]);
            }
            numbers.push(last.1);
        }
        Ok(())
    }

    fn text(&mut self, id: &[u8]) -> Result<u32, String> {
        // Raw bytes are not trimmed: a byte that looks like a space is part of the id.
        let Some(text) = str::from_utf8(id)
            .ok()
            .filter(|text| !text.trim_end_matches(['\r', '\n']).contains(char::is_control))
            .map(bare)
        else {
            return Ok(self.bytes(id));
        };
        if has_lost_digits(text) {
            return Err(format!("holds {}, which a spreadsheet has rounded; export the ids as text", quoted(text)));
        }
        Ok(if is_null(text) {
            NO_AGENT
        } else if let Some(id) = whole_number(text) {
            self.integer(id)
        } else if let Some(uuid) = uuid::Uuid::try_parse(text).ok().filter(|_| text.len() >= 32) {
            self.bytes(uuid.as_bytes())
        } else {
            self.bytes(text.as_bytes())
        })
    }
}

/// The integer that text stands for, if a program or spreadsheet would write it so. One above the
/// signed range gives its bits, as it does in a column of unsigned integers.
pub fn whole_number(text: &str) -> Option<i64> {
    // In 1,000 and 1.000 the zeros may be thousands.
    let is_zero_fraction = |(whole, zeros): &(&str, &str)| {
        !zeros.is_empty()
            && zeros.bytes().all(|digit| digit == b'0')
            && (zeros.len() != 3 || (whole.len() > 3 && !whole.contains([',', '.'])))
    };
    let text = text.rsplit_once(['.', ',']).filter(is_zero_fraction).map_or(text, |(whole, _)| whole);
    let grouped = text.contains(',').then(|| ungrouped(text, &[','])).flatten();
    let text = grouped.as_deref().unwrap_or(text);
    let canonical = text == "0" || text.strip_prefix('-').unwrap_or(text).starts_with(|c| ('1'..='9').contains(&c));
    text.parse().ok().or(text.parse::<u64>().ok().map(|bits| bits as i64)).filter(|_| canonical)
}

//! Numbers of any type, or written as text in any of the usual ways.

use std::borrow::Cow;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Float64Array, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Float64Type};

use super::text::{bare, is_null};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
    /// 1,234 and 1.234 cannot be read.
    Unknown,
    /// Nothing has thousands, as with degrees.
    Either,
}

impl DecimalMark {
    /// The mark of the first value that can be read only one way.
    pub fn shown_by(mut values: impl Iterator<Item = String>) -> Self {
        let shown = values.find_map(|value| match (number(&value, Self::Point), number(&value, Self::Comma)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        });
        shown.unwrap_or(Self::Unknown)
    }
}

/// The digits of `1,234,567`, if every group after the first has three.
fn ungrouped(text: &str, separators: &[char]) -> Option<String> {
    let mut groups = text.strip_prefix(['-', '+']).unwrap_or(text).split(separators);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first =
        groups.next().filter(|first| (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0'));
    (first.is_some() && groups.all(|group| group.len() == 3 && digits(group))).then(|| text.replace(separators, ""))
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

/// Whether a spreadsheet has rounded a long number to the form 1.23457E+17.
pub fn has_lost_digits(text: &str) -> bool {
    let Some((mantissa, exponent)) = text.split_once("E+") else { return false };
    let plain =
        matches!(mantissa.as_bytes(), [b'1'..=b'9', b'.' | b',', rest @ ..] if rest.iter().all(u8::is_ascii_digit));
    plain && exponent.parse().is_ok_and(|exponent: usize| exponent > mantissa.len() - 2)
}

pub fn number(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, separators) = match mark {
        DecimalMark::Point => ('.', [',', ' ', '\u{a0}', '\u{202f}', '\'', '’']),
        DecimalMark::Comma => (',', ['.', ' ', '\u{a0}', '\u{202f}', '\'', '’']),
        DecimalMark::Either => return text.parse().ok().or_else(|| degrees(text)),
        DecimalMark::Unknown => {
            return match (number(text, DecimalMark::Point), number(text, DecimalMark::Comma)) {
                (Some(point), Some(comma)) if point != comma => None,
                (point, comma) => point.or(comma),
            };
        }
    };
    if (decimal == '.' || !text.contains('.'))
        && let Ok(value) = text.parse()
    {
        return Some(value);
    }
    let text = text.trim_start_matches('\'').replace('−', "-");
    let (whole, fraction) =
        text.split_once(decimal).map_or((&*text, String::new()), |(whole, rest)| (whole, format!(".{rest}")));
    let whole =
        if whole.contains(separators) { Cow::Owned(ungrouped(whole, &separators)?) } else { Cow::Borrowed(whole) };
    format!("{whole}{fraction}").parse().ok()
}

/// Degrees written like `-73,98`, `−73.98°` or `73.98 W`.
fn degrees(text: &str) -> Option<f64> {
    let compass = ['N', 'S', 'E', 'W'];
    let digits = text.trim_matches(|c: char| compass.contains(&c) || c == '°' || c == '\'' || c.is_whitespace());
    let value: f64 = digits.replace(',', ".").replace('−', "-").parse().ok()?;
    Some(if text.contains(['S', 'W']) { -value.abs() } else { value })
}

/// Text of any Arrow layout as one, or `None` if the array is not text.
pub fn as_text(array: &ArrayRef) -> Option<StringArray> {
    let textual = match array.data_type() {
        DataType::Dictionary(_, values) => values,
        other => other,
    };
    matches!(textual, DataType::Utf8 | DataType::Utf8View | DataType::Binary)
        .then(|| Some(cast(array, &DataType::Utf8).ok()?.as_string().clone()))?
}

/// The values as floats, with NaN for text that is no number. `None` for a type that holds no numbers.
pub fn floats(array: &ArrayRef, mark: DecimalMark) -> Option<Float64Array> {
    if let Some(texts) = as_text(array) {
        let read = |text: &str| match text {
            _ if is_null(text) => None,
            "true" | "True" | "TRUE" => Some(1.0),
            "false" | "False" | "FALSE" => Some(0.0),
            _ => Some(number(text, mark).unwrap_or(f64::NAN)),
        };
        return Some(texts.iter().map(|text| read(bare(text?))).collect());
    }
    let numeric = array.data_type().is_numeric() || matches!(array.data_type(), DataType::Boolean | DataType::Null);
    Some(cast(array, &DataType::Float64).ok().filter(|_| numeric)?.as_primitive::<Float64Type>().clone())
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::*;
    use super::*;

    #[test]
    fn numbers_read_one_way_or_not_at_all() {
        for (text, mark, expected) in [
            ("1,234.5", Point, Some(1234.5)),
            ("1.234,5", Comma, Some(1234.5)),
            ("1.234", Comma, Some(1234.0)),
            ("1 234", Unknown, Some(1234.0)),
            ("−0,234", Unknown, Some(-0.234)),
            ("12.5", Unknown, Some(12.5)),
            ("1.234", Unknown, None),
            ("1,234", Unknown, None),
            ("1,23", Point, None),
            ("40,749", Either, Some(40.749)),
            ("73.98° W", Either, Some(-73.98)),
            ("40°45'", Either, None),
        ] {
            assert_eq!(number(text, mark), expected, "{text} with {mark:?}");
        }
    }

    #[test]
    fn rounded_long_numbers_are_noticed() {
        assert!(has_lost_digits("1.71037E+09") && has_lost_digits("3,5E+14"));
        assert!(!has_lost_digits("1.710367238E+09") && !has_lost_digits("CAFE+12"));
    }
}

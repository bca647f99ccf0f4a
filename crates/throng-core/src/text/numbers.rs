//! Numbers written in any of the usual ways.

use std::borrow::Cow;

/// What stands before a number's fraction. The other of the two marks may then group its thousands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
    /// The mark is not known, so 1,234 and 1.234 cannot be read.
    Unknown,
    /// Both marks are decimal ones, since nothing has thousands, as with degrees.
    Either,
}

impl DecimalMark {
    /// The mark of the first value that can be read only one way.
    pub fn shown_by<'a>(values: impl Iterator<Item = &'a String>) -> Self {
        for value in values {
            match (number(value, Self::Point), number(value, Self::Comma)) {
                (Some(_), None) => return Self::Point,
                (None, Some(_)) => return Self::Comma,
                _ => {}
            }
        }
        Self::Unknown
    }
}

/// The digits of `1,234,567`, if every group after the first has three.
fn ungrouped(text: &str, separators: &[char]) -> Option<String> {
    let mut groups = text
        .strip_prefix(['-', '+'])
        .unwrap_or(text)
        .split(separators);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let first = groups.next()?;
    let starts_well = (1..=3).contains(&first.len()) && digits(first) && !first.starts_with('0');
    let is_grouped = starts_well && groups.all(|group| group.len() == 3 && digits(group));
    is_grouped.then(|| text.replace(separators, ""))
}

/// The integer that text stands for, if a program or spreadsheet would write it so. One above the
/// signed range gives its bits, as it does in a column of unsigned integers.
pub fn whole_number(text: &str) -> Option<i64> {
    let text = without_zero_fraction(text);
    let grouped = if text.contains(',') {
        ungrouped(text, &[','])
    } else {
        None
    };
    let text = grouped.as_deref().unwrap_or(text);

    let is_canonical = text == "0"
        || text
            .strip_prefix('-')
            .unwrap_or(text)
            .starts_with(|c| ('1'..='9').contains(&c));
    if !is_canonical {
        return None;
    }
    text.parse()
        .ok()
        .or_else(|| text.parse::<u64>().ok().map(|bits| bits as i64))
}

/// The text without a fraction such as `.0`. In 1,000 and 1.000 the zeros may be thousands, so they
/// stay.
fn without_zero_fraction(text: &str) -> &str {
    let Some((whole, fraction)) = text.rsplit_once(['.', ',']) else {
        return text;
    };
    let is_zero = !fraction.is_empty() && fraction.bytes().all(|digit| digit == b'0');
    let may_be_thousands = fraction.len() == 3 && (whole.len() <= 3 || whole.contains([',', '.']));
    if is_zero && !may_be_thousands {
        whole
    } else {
        text
    }
}

/// How a long whole number has lost its last digits.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rounding {
    /// The number was shown short and saved so, as in `1.23457E+17`.
    Spreadsheet,
    /// The number went through a float, as in `8.901260000000001e+18`. pandas does that to a column
    /// with a null.
    Float,
}

/// A number that is written as programs write large floats.
struct WrittenFloat {
    /// How many digits stand before the exponent.
    digits: usize,
    value: f64,
}

/// Reads text as a large float, if it is written as one. Hexadecimal such as `12e345` is not.
fn written_as_float(text: &str) -> Option<WrittenFloat> {
    let are_digits =
        |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) = unsigned
        .split_once(['e', 'E'])
        .map_or((unsigned, None), |(own, rest)| (own, Some(rest)));
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));

    let is_a_float = match exponent {
        Some(exponent) if fraction.is_empty() => {
            whole.len() == 1 && exponent.strip_prefix('+').is_some_and(are_digits)
        }
        Some(exponent) => whole.len() == 1 && are_digits(exponent.trim_start_matches('+')),
        None => fraction == "0",
    };
    if !is_a_float {
        return None;
    }
    Some(WrittenFloat {
        digits: whole.len() + fraction.len(),
        value: text.replace(',', ".").parse().ok()?,
    })
}

/// How a number that should be whole has been rounded, if it has.
#[inline]
pub fn rounding(text: &str) -> Option<Rounding> {
    /// C's `%g` shows so many digits.
    const SHORT_FORM: usize = 6;

    let WrittenFloat { digits, value } = written_as_float(text)?;
    let lacks_digits = value.abs() >= 10f64.powi(digits as i32);
    let is_exact = value.abs() < (1u64 << f64::MANTISSA_DIGITS) as f64;
    // R and Java use an exponent for round numbers too, but not with `E+`.
    let is_shown_short =
        text.contains("E+") || (digits == SHORT_FORM && text.contains("e+") && is_exact);
    if lacks_digits && digits > 1 && is_shown_short {
        Some(Rounding::Spreadsheet)
    } else {
        (!is_exact).then_some(Rounding::Float)
    }
}

/// The integer that a float such as `1e+05` or `1.0691234E7` stands for. It must have no
/// [`rounding`].
#[inline]
pub fn float_as_whole(text: &str) -> Option<i64> {
    let value = written_as_float(text)?.value;
    (value.fract() == 0.0).then_some(value as i64)
}

/// Reads a number, whose thousands may be grouped. Returns `None` if the text is no number, or if
/// the mark is unknown and it could be either of two.
pub fn number(text: &str, mark: DecimalMark) -> Option<f64> {
    let (decimal, separators) = match mark {
        DecimalMark::Point => ('.', [',', ' ', '\u{a0}', '\u{202f}', '\'', '’']),
        DecimalMark::Comma => (',', ['.', ' ', '\u{a0}', '\u{202f}', '\'', '’']),
        DecimalMark::Either => return text.parse().ok().or_else(|| degrees(text)),
        DecimalMark::Unknown => {
            return match (
                number(text, DecimalMark::Point),
                number(text, DecimalMark::Comma),
            ) {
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
    let (whole, fraction) = text
        .split_once(decimal)
        .map_or((&*text, String::new()), |(whole, rest)| {
            (whole, format!(".{rest}"))
        });
    let whole = if whole.contains(separators) {
        Cow::Owned(ungrouped(whole, &separators)?)
    } else {
        Cow::Borrowed(whole)
    };
    format!("{whole}{fraction}").parse().ok()
}

/// Degrees written like `-73,98`, `−73.98°` or `73.98 W`.
fn degrees(text: &str) -> Option<f64> {
    let compass = ['N', 'S', 'E', 'W', 'n', 's', 'e', 'w'];
    let digits = text
        .trim_matches(|c: char| compass.contains(&c) || c == '°' || c == '\'' || c.is_whitespace());
    let value: f64 = digits.replace(',', ".").replace('−', "-").parse().ok()?;
    Some(if text.contains(['S', 'W', 's', 'w']) {
        -value.abs()
    } else {
        value
    })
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
        for (text, expected) in [
            ("1.71037E+09", Some(Rounding::Spreadsheet)),
            ("3,5E+14", Some(Rounding::Spreadsheet)),
            ("1.23457e+11", Some(Rounding::Spreadsheet)),
            ("8.901260000000001e+18", Some(Rounding::Float)),
            ("8.901260000000001E18", Some(Rounding::Float)),
            ("8901260000000001024.0", Some(Rounding::Float)),
            ("1e+19", Some(Rounding::Float)),
            ("8901260000000001024", None),
            ("1.710367238E+09", None),
            ("1.1e+07", None),
            ("CAFE+12", None),
            ("1e345678", None),
        ] {
            assert_eq!(rounding(text), expected, "{text}");
        }
        assert_eq!(
            ["1e+05", "1.0691234E7", "1.25e+01"].map(float_as_whole),
            [Some(100_000), Some(10_691_234), None]
        );
    }
}

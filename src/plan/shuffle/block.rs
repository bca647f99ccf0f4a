//! A block's bytes: its bucket and weight, its names, its attachments, then its rows.
//!
//! Each field is stored as its difference from the row before. Cell ids, bit masks and floats end
//! in many zero bits, so a difference is a byte for its trailing zeros and, unless the rest is 0 or
//! plus or minus 1, a varint.

use super::Row;

const ZERO: u8 = 0;
const UP: u8 = 1;
const DOWN: u8 = 2;
const LONG: u8 = 3;

#[inline(always)]
pub fn put(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline(always)]
fn put_difference(out: &mut Vec<u8>, difference: i64) {
    let zeros = difference.trailing_zeros() as u8 & 63;
    match difference >> zeros {
        0 => out.push(ZERO),
        1 => out.push((zeros << 2) | UP),
        -1 => out.push((zeros << 2) | DOWN),
        odd => {
            out.push((zeros << 2) | LONG);
            put(out, ((odd & !1) ^ (odd >> 63)) as u64);
        }
    }
}

pub fn put_rows<const N: usize>(out: &mut Vec<u8>, rows: &[Row<N>]) {
    let mut last = Row { name: 0, fields: [0; N] };
    put(out, rows.len() as u64);
    for row in rows {
        put(out, row.name.into());
        for (field, before) in row.fields.iter().zip(last.fields) {
            put_difference(out, field.wrapping_sub(before));
        }
        last = *row;
    }
}

/// Every method returns `None` if the bytes run out.
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline(always)]
    pub fn number(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    pub fn bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.number()? as usize;
        self.0.split_off(..length)
    }

    #[inline(always)]
    fn difference(&mut self) -> Option<i64> {
        let head = self.byte()?;
        let odd = match head & 3 {
            LONG => {
                let folded = self.number()? as i64;
                (folded ^ -(folded & 1)) | 1
            }
            short => i64::from(short == UP) - i64::from(short == DOWN),
        };
        Some(odd << (head >> 2))
    }

    #[inline]
    pub fn rows<const N: usize>(&mut self, mut each: impl FnMut(Row<N>) -> Option<()>) -> Option<()> {
        let mut row = Row { name: 0, fields: [0i64; N] };
        for _ in 0..self.number()? {
            row.name = self.number()? as u32;
            for field in &mut row.fields {
                *field = field.wrapping_add(self.difference()?);
            }
            each(row)?;
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn rows_come_back_as_they_went(values in prop::collection::vec((any::<u32>(), any::<i64>(), -3..3i64, 0..64), 0..40)) {
            let rows: Vec<Row<3>> = values.iter().map(|&(name, any, small, by)| Row { name, fields: [any, small << by, any >> by] }).collect();
            let (mut bytes, mut back) = (Vec::new(), Vec::new());
            put_rows(&mut bytes, &rows);
            let read = Cursor(&bytes).rows(|row| {
                back.push(row);
                Some(())
            });
            prop_assert_eq!((read, back), (Some(()), rows));
            prop_assert_eq!(Cursor(&bytes[..bytes.len() - 1]).rows::<3>(|_| Some(())), None);
        }
    }
}

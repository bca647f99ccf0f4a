//! Stores an array of numbers as one run of bytes: two for each if all fit, and otherwise four.
//!
//! An incremental run reads and writes such an array for every bin of its history, and one number
//! at a time is slow.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

/// Little-endian.
pub fn serialize<const N: usize, S: Serializer>(
    numbers: &[u32; N],
    serializer: S,
) -> Result<S::Ok, S::Error> {
    if numbers.iter().all(|&number| number <= u16::MAX.into()) {
        serializer.serialize_bytes(
            numbers
                .map(|number| (number as u16).to_le_bytes())
                .as_flattened(),
        )
    } else {
        serializer.serialize_bytes(numbers.map(u32::to_le_bytes).as_flattened())
    }
}

/// The length tells the width.
pub fn deserialize<'de, const N: usize, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<[u32; N], D::Error> {
    let bytes = <&[u8]>::deserialize(deserializer)?;
    if bytes.len() == 2 * N {
        Ok(std::array::from_fn(|at| {
            u16::from_le_bytes(bytes.as_chunks().0[at]).into()
        }))
    } else if bytes.len() == 4 * N {
        Ok(std::array::from_fn(|at| {
            u32::from_le_bytes(bytes.as_chunks().0[at])
        }))
    } else {
        Err(D::Error::invalid_length(
            bytes.len(),
            &"two or four bytes for each number",
        ))
    }
}

#[cfg(test)]
mod tests {
    #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
    struct Pair(#[serde(with = "super")] [u32; 2]);

    #[test]
    fn numbers_take_the_width_of_the_largest() {
        for (pair, bytes) in [
            (Pair([1, 65_535]), &[4, 1, 0, 255, 255][..]),
            (Pair([1, 65_536]), &[8, 1, 0, 0, 0, 0, 0, 1, 0]),
        ] {
            assert_eq!(postcard::to_vec(&pair).unwrap(), bytes);
            assert_eq!(postcard::from_bytes(bytes), Ok(pair));
        }
        assert!(postcard::from_bytes::<Pair>(&[3, 1, 2, 3]).is_err());
    }
}

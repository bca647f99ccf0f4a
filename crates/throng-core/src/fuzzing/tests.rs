use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// Text made of these pieces, in any order.
fn pieces(all: &'static [&'static str], most: usize) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop::sample::select(all), 0..most)
        .prop_map(|pieces| pieces.concat().into())
}

fn json_value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<i64>().prop_map(Value::from),
        "[a-c\"\\\\{é\n]{0,5}".prop_map(Value::from)
    ];
    leaf.prop_recursive(4, 20, 4, |inner| {
        let object = prop::collection::vec(("[a-d.\"]{1,2}", inner.clone()), 0..4)
            .prop_map(Value::from_iter);
        prop_oneof![3 => object, 1 => prop::collection::vec(inner, 0..3).prop_map(Value::from)]
    })
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn times_hold(bytes in pieces(&[
        "2024", "03", "13", "9", "99999999999999999999", "638459640380000000", "-", "/", ":", ".", " ", "T", "Z", "+", "é", "Mar",
        "PM", "EDT", "UTC", " Asia/Tokyo", "(", "2024-03-13 ", "22:00", "e308",
    ], 8)) {
        times(&bytes);
    }

    #[test]
    fn numbers_hold(bytes in pieces(&["0", "1", "000", "234", "9007199254740993", ",", ".", " ", "-", "−", "+", "e", "E+", "°", "W"], 7)) {
        numbers(&bytes);
    }

    #[test]
    fn rows_hold(bytes in pieces(&["a", "1", "time", ",", ",", "\"", "\"\"", ",\"", "\",", "\\\"", "\n", "\n", "\r", "\r\n", ";", " "], 40)) {
        delimited(&bytes);
    }

    #[test]
    fn json_holds(value in json_value(), cut in 0..200usize) {
        let line = value.to_string();
        json(line.as_bytes());
        json(&line.as_bytes()[..cut.min(line.len())]);
    }

    #[test]
    fn geometries_hold(
        text in pieces(&["POINT (", "POINT", " Z ", "(", ")", "1.5", "-2", " ", " ", "SRID=4326;", "EMPTY", "[", ",", "é"], 8),
        start in pieces(&["\x01\x01\0\0\0", "\0\0\0\0\x01", "\x01\x07\0\0\0\x01\0\0\0", "\x01\x03\0\0\0", "\x7f\x7f\x7f\x7f"], 7),
        rest in prop::collection::vec(any::<u8>(), 0..40),
    ) {
        geometry(&text);
        geometry(&[start, rest].concat());
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn damaged_states_are_used_or_refused(bytes in prop::collection::vec(prop_oneof![any::<u8>(), Just(0x7f), Just(0xff)], 1..30)) {
        saved_state(&bytes);
    }
}

//! Fuzzes the parser that `PARSER` names.

#![no_main]

// The checks are test code of `throng-core`, and name its modules from the crate's root.
#[path = "../../../crates/throng-core/src/fuzzing/mod.rs"]
mod fuzzing;

use throng_core::{lanes, model, text, time};

static CHECK: std::sync::LazyLock<fn(&[u8])> =
    std::sync::LazyLock::new(|| match std::env::var("PARSER").as_deref() {
        Ok("times") => fuzzing::times,
        Ok("numbers") => fuzzing::numbers,
        Ok("delimited") => fuzzing::delimited,
        Ok("json") => fuzzing::json,
        Ok("geometry") => fuzzing::geometry,
        Ok("state") => fuzzing::saved_state,
        _ => panic!("set PARSER to times, numbers, delimited, json, geometry or state"),
    });

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| CHECK(bytes));

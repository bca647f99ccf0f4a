//! Fuzzes the parser that `PARSER` names. The modules are taken by their paths, so that the engine is not built.

#![no_main]
#![allow(dead_code, unused_imports, unused_macros, reason = "only the parsers are called")]

#[macro_use]
#[path = "../../../src/macros.rs"]
mod macros;
#[path = "../../../src/wording.rs"]
mod wording;
#[path = "../../../src/fuzzing/mod.rs"]
mod fuzzing;
#[path = "../../../src/lanes/mod.rs"]
mod lanes;
#[path = "../../../src/model/mod.rs"]
mod model;
#[path = "../../../src/text/mod.rs"]
mod text;
#[path = "../../../src/time/mod.rs"]
mod time;

static CHECK: std::sync::LazyLock<fn(&[u8])> = std::sync::LazyLock::new(|| match std::env::var("PARSER").as_deref() {
    Ok("times") => fuzzing::times,
    Ok("numbers") => fuzzing::numbers,
    Ok("delimited") => fuzzing::delimited,
    Ok("json") => fuzzing::json,
    Ok("geometry") => fuzzing::geometry,
    Ok("state") => fuzzing::saved_state,
    _ => panic!("set PARSER to times, numbers, delimited, json, geometry or state"),
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| CHECK(bytes));

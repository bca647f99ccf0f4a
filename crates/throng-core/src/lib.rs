//! The maths and the parsers of throng, with no engine, no Arrow and no I/O.
//!
//! | module | has |
//! |---|---|
//! | [`model`] | one Bayesian dynamic model for each series |
//! | [`grid`] | cells on the globe, and polygons |
//! | [`text`] | parsers of text as people save it |
//! | [`time`] | bins on the local clock, and times as text or numbers |
//! | [`lanes`] | SIMD arithmetic |
//!
//! This crate is a part of the `throng` program, and any release may change it. Programs should use
//! the `throng` crate.

#[macro_use]
mod macros;

#[cfg(test)]
mod fuzzing;
pub mod grid;
pub mod lanes;
pub mod model;
#[cfg(test)]
mod testing;
pub mod text;
pub mod time;
pub mod wording;

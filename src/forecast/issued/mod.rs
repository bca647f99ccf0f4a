//! `issued`: the forecasts as each night made them, with the counts that came.
//!
//! A file has the forecasts of one night, and its `from` is their `issued_at`. It is written again
//! only if the count of one of its bins has come or changed.
//!
//! | | |
//! |---|---|
//! | [`issuing`] | which files stay, and the step that writes the others |
//! | [`columns`] | the table's columns |
//! | [`rows`], [`observed`] | the operators before and after the step's shuffle |

mod columns;
mod issuing;
mod observed;
mod rows;

pub use issuing::Issuing;
pub use observed::JoinObserved;
pub use rows::IssuedRows;

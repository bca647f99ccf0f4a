//! Pings, count tables, covariates and our own files as tables that DataFusion can scan.

mod contents;
mod description;
mod rows;
mod selection;
mod source;
mod table;
#[cfg(test)]
mod tests;

pub use contents::{Contents, StoredType};
pub use description::Scan;
pub use selection::{among_keys, within};
pub use source::{InputSource, scan_node};
pub use table::InputTable;

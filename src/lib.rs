//! `throng` counts distinct agents per map cell and time bin from GPS pings, and forecasts the
//! counts.
//!
//! | to | use |
//! |---|---|
//! | call `pings`, `forecast`, `dglm` and `s2_cell` in your own SQL | [`register`] |
//! | run a job | [`Job`] |
//! | read what a job wrote | [`Run`] |
//!
//! ```
//! use throng::datafusion::arrow::array::AsArray;
//! use throng::datafusion::arrow::datatypes::Int64Type;
//! use throng::datafusion::prelude::SessionContext;
//! use throng::{Command, Job};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # std::env::set_current_dir(folder.path())?;
//! std::fs::write(
//!     "pings.csv",
//!     "agent_id,timestamp,lat,lon
//! ann,2024-03-04 08:00:00,40.75,-73.98
//! ann,2024-03-04 08:10:00,40.75,-73.98
//! bob,2024-03-04 08:59:00,40.75,-73.98
//! ",
//! )?;
//! let run = Job::new(Command::Run, [("input", "pings.csv"), ("output", "run"), ("bin", "1h")])?.run()?;
//! assert_eq!(run.summary()["tables"]["forecasts"], 24);
//!
//! let context = SessionContext::new();
//! run.register(&context).await?;
//! let rows = context.sql("SELECT count FROM counts").await?.collect().await?;
//! assert_eq!(rows[0].column(0).as_primitive::<Int64Type>().values(), &[2]);
//! # Ok(())
//! # }
//! ```
//!
//! Sessions come from the [`datafusion`] that is exported here, whose major version may rise in a
//! later release. The flags, the tables and the SQL functions are in the manual, under `docs/` in
//! the repository.

#![warn(missing_docs)]

mod api;
mod baseline;
#[doc(hidden)]
pub mod bench;
mod cli;
mod count;
mod engine;
mod error;
mod exec;
mod forecast;
mod history;
mod input;
mod job;
mod locks;
mod report;
mod settings;
mod simulate;
mod sql;
mod store;
#[cfg(test)]
mod testing;

pub use api::{Command, Error, Job, Run, register};
pub use cli::main;
pub use datafusion;

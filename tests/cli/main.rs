//! Tests of the `throng` binary, as its users run it. They are one program, since each would link
//! Arrow again.

mod alerts;
mod anomalies;
mod auto;
mod calendar;
mod changes;
mod cluster;
mod commands;
mod count_tables;
mod counting;
mod csv_files;
mod deliveries;
mod dglm;
mod expiry;
mod explain;
mod incremental;
mod issued;
mod layout;
mod library;
mod memory;
mod new_settings;
mod output;
mod paper;
mod parquet_files;
mod paths;
mod saved;
mod sql;
mod support;
mod thin_feed;
mod time;
mod update;

//! Runs a step's plan, in this process or on a Ballista cluster. Only this module knows Ballista.

mod client;
mod cluster;
mod codec;
mod embedded;
mod executor;
mod interrupt;
mod links;
mod log;
mod machine;
mod own_faults;
mod progress;
mod runner;
mod scheduler;
mod steps;
mod threads;
mod tls;
mod watchdog;

pub use client::Address;
pub use cluster::Contact;
pub use executor::{ExecutorOptions, run_executor};
pub use interrupt::{
    catch_interrupts, check_interrupt, interrupt_when_input_closes, was_terminated,
};
pub use log::start_log;
pub use machine::{MemorySize, resources};
pub use progress::{OnlyWarnings, Progress};
pub use runner::{Engine, Explained};
pub use scheduler::run_scheduler;
pub use steps::Steps;
pub use threads::runtime;
pub use tls::{Order, issue};

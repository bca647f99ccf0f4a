//! What a model works with. A block is as many series as fill the lanes, and they are modelled
//! together.

mod archive;
mod inputs;
mod model;
pub mod signal;

pub use archive::{Archive, Fields, VERSION};
pub use inputs::{Channel, Inputs, Value};
pub use model::Model;

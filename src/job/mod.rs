//! A job as a row of stages: count, forecast, publish. Start at [`stages`].
//!
//! | | |
//! |---|---|
//! | [`request`], [`check`] | what a user asks for, and the [`Job`] that it makes once it is checked |
//! | [`stages`] | calls the stages, for a job and for `--explain` |
//! | [`run`] | takes the output, and leaves it in order however the job ends |
//! | [`resume`] | keeps a finished count for the next attempt |
//! | [`alerts`] | what should wake somebody, and what stops the job |
//! | [`publish`] | the last stage |
//! | [`operators`] | the list of the stages' operators |
//! | [`summary`], [`facts`] | what the user is told at the end |

mod alerts;
mod check;
mod facts;
mod operators;
mod publish;
mod request;
mod resume;
mod run;
mod stages;
mod summary;

pub use alerts::{Alerting, FailOn, Failure};
pub use check::{Job, check};
pub use facts::{facts, grouped};
pub use operators::OPERATORS;
pub use request::{Request, Work};
pub use run::{explain, run};
pub use summary::Summary;

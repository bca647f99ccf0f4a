//! `--hold`.

mod held_stays;
mod presence;
mod sightings;

pub use held_stays::HeldStays;
pub use presence::Presence;
pub use sightings::Sightings;

//! The memory pool of `throng sql`.
//!
//! In DataFusion's pools a sort fills all the memory before it spills. The merge that spilling
//! needs, which cannot itself spill, then gets none.

use std::fmt;

use datafusion::error::Result as EngineResult;
use datafusion::execution::memory_pool::{
    FairSpillPool, GreedyMemoryPool, MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};

/// A quarter is shared fairly by the operators that can spill, and the rest is for the others. A
/// merge may take twice as much as the rows that it is given.
#[derive(Debug)]
pub struct SplitPool {
    bytes: usize,
    spilling: FairSpillPool,
    others: GreedyMemoryPool,
}

impl SplitPool {
    pub fn new(bytes: usize) -> Self {
        Self {
            bytes,
            spilling: FairSpillPool::new(bytes / 4),
            others: GreedyMemoryPool::new(bytes - bytes / 4),
        }
    }

    fn part_of(&self, consumer: &MemoryConsumer) -> &dyn MemoryPool {
        if consumer.can_spill() {
            &self.spilling
        } else {
            &self.others
        }
    }
}

impl fmt::Display for SplitPool {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} and {}", self.spilling, self.others)
    }
}

impl MemoryPool for SplitPool {
    fn name(&self) -> &str {
        "split"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.part_of(consumer).register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.part_of(consumer).unregister(consumer);
    }

    fn grow(&self, reservation: &MemoryReservation, bytes: usize) {
        self.part_of(reservation.consumer())
            .grow(reservation, bytes);
    }

    fn shrink(&self, reservation: &MemoryReservation, bytes: usize) {
        self.part_of(reservation.consumer())
            .shrink(reservation, bytes);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> EngineResult<()> {
        self.part_of(reservation.consumer())
            .try_grow(reservation, bytes)
    }

    fn reserved(&self) -> usize {
        self.spilling.reserved() + self.others.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.bytes)
    }
}

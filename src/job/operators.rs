//! The one list of the stages' operators.

use crate::count::{FeedTotals, agents, hold, incremental, places, positions, regroup};
use crate::exec::{Discard, OperatorCodec, Operators, SignOff, WriteTables};
use crate::forecast::{Dglm, IssuedRows, JoinObserved, SeriesInputs};

/// Every operator that a job's plans may have. A cluster can run no other.
pub const OPERATORS: Operators = &[
    OperatorCodec::of::<agents::Stays>(),
    OperatorCodec::of::<agents::DistinctAgents>(),
    OperatorCodec::of::<hold::Sightings>(),
    OperatorCodec::of::<hold::Presence>(),
    OperatorCodec::of::<hold::HeldStays>(),
    OperatorCodec::of::<positions::Fixes>(),
    OperatorCodec::of::<positions::AgentPositions>(),
    OperatorCodec::of::<positions::PartialCounts>(),
    OperatorCodec::of::<places::Zones>(),
    OperatorCodec::of::<places::ZoneKeys>(),
    OperatorCodec::of::<places::BusyCells>(),
    OperatorCodec::of::<places::DistinctCells>(),
    OperatorCodec::of::<places::CellShapes>(),
    OperatorCodec::of::<regroup::MergeCounts>(),
    OperatorCodec::of::<incremental::PickBins>(),
    OperatorCodec::of::<FeedTotals>(),
    OperatorCodec::of::<SeriesInputs>(),
    OperatorCodec::of::<Dglm>(),
    OperatorCodec::of::<IssuedRows>(),
    OperatorCodec::of::<JoinObserved>(),
    OperatorCodec::of::<SignOff>(),
    OperatorCodec::of::<Discard>(),
    OperatorCodec::of::<WriteTables>(),
];

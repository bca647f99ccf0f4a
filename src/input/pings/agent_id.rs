//! An agent's id, and a column of them.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, FixedSizeBinaryArray};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::datatypes::DataType;

/// An agent, in a form that is the same in every task.
pub type AgentId = u128;

/// The Arrow type of a column of [`AgentId`]s, which are little-endian.
pub const AGENT_TYPE: DataType = DataType::FixedSizeBinary(size_of::<AgentId>() as i32);

/// The upper half of an integer's id. The bits are arbitrary, so that no UUID in use has them.
pub(super) const INTEGER_MARK: AgentId = 0x6c62_272e_07bb_0142 << 64;

/// The id that stands for a null.
pub const NO_AGENT: AgentId = !INTEGER_MARK;

/// The UUID of zeros, which every phone that has opted out of tracking reports as its advertising
/// id.
pub const OPTED_OUT: AgentId = 0;

/// Makes a column of [`AGENT_TYPE`] from ids.
pub fn agent_column(ids: Vec<AgentId>) -> FixedSizeBinaryArray {
    FixedSizeBinaryArray::new(size_of::<AgentId>() as i32, Buffer::from_vec(ids), None)
}

/// The ids in a column of [`AGENT_TYPE`], as bytes: a buffer from the network may not be aligned.
pub fn agent_bytes(column: &ArrayRef) -> &[[u8; 16]] {
    &column.as_fixed_size_binary().value_data().as_chunks().0[..column.len()]
}

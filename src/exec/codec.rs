//! Our nodes as bytes, so that a plan can go to a cluster. DataFusion encodes its own.

use std::sync::Arc;

use datafusion::physical_plan::repartition::RepartitionExec;
use serde::{Deserialize, Serialize};

use super::runtime::{Exec, Operator, Plan, Resources, TaskGroup};
use super::scan::{InputSource, Scan, scan_node};
use crate::error::{Error, Result};
use crate::store::Location;

/// Every operator that a plan may have.
pub type Operators = &'static [OperatorCodec];

/// Turns the nodes of one operator into bytes, and back.
#[derive(Debug)]
pub struct OperatorCodec {
    name: &'static str,
    /// Gives a node's tasks, if the node is this operator's.
    task_group: fn(&Plan) -> Option<Arc<TaskGroup>>,
    /// Gives a node's operator as bytes, if it is this one.
    encode: fn(&Plan) -> Option<Result<Vec<u8>>>,
    /// Makes a node from such bytes, over an input.
    decode: fn(&[u8], Plan, Arc<TaskGroup>) -> Result<Plan>,
}

impl OperatorCodec {
    /// The codec of an operator.
    pub const fn of<O: Operator>() -> Self {
        Self {
            name: O::NAME,
            task_group: |node| Some(node.downcast_ref::<Exec<O>>()?.task_group.clone()),
            encode: |node| {
                let operator = &node.downcast_ref::<Exec<O>>()?.operator;
                Some(postcard::to_vec(operator).map_err(Error::internal))
            },
            decode: |bytes, input, task_group| {
                let operator: O = postcard::from_bytes(bytes).map_err(Error::internal)?;
                Ok(Exec::plan(operator, input, task_group))
            },
        }
    }
}

/// A node without its inputs.
#[derive(Serialize, Deserialize)]
enum EncodedNode {
    Scan(Box<Scan>),
    Operator { name: String, bytes: Vec<u8> },
}

/// The bytes of a node without its inputs, unless the node is not ours.
pub fn encode(node: &Plan, operators: Operators) -> Result<Option<Vec<u8>>> {
    let Some(task_group) = task_group_of(node, operators) else {
        return Ok(None);
    };

    let operator = operators
        .iter()
        .find_map(|codec| Some((codec.name, (codec.encode)(node)?)));
    let encoded = match (operator, InputSource::of(node)) {
        (Some((name, bytes)), _) => EncodedNode::Operator {
            name: name.into(),
            bytes: bytes?,
        },
        (None, Some((scan, _))) => EncodedNode::Scan(scan.into()),
        (None, None) => return Ok(None),
    };
    postcard::to_vec(&(encoded, &task_group.folder))
        .map(Some)
        .map_err(Error::internal)
}

/// A node over its inputs, to run with this process's resources.
pub fn decode(
    bytes: &[u8],
    inputs: &[Plan],
    operators: Operators,
    resources: &Arc<Resources>,
) -> Result<Plan> {
    let (node, folder): (EncodedNode, Location) =
        postcard::from_bytes(bytes).map_err(Error::internal)?;
    let of_input = inputs
        .first()
        .and_then(|input| topmost_task_group(input, operators));
    let task_group = of_input.unwrap_or_else(|| TaskGroup::on_cluster(folder, resources.clone()));

    match (node, inputs) {
        (EncodedNode::Scan(scan), []) => Ok(scan_node(*scan, task_group)),
        (EncodedNode::Operator { name, bytes }, [input]) => {
            let codec = operators.iter().find(|codec| codec.name == name);
            let codec =
                codec.ok_or_else(|| Error::internal(format!("there is no operator {name}")))?;
            (codec.decode)(&bytes, input.clone(), task_group)
        }
        _ => Err(Error::internal(
            "an operator has the wrong number of inputs",
        )),
    }
}

/// The tasks of a node, if it is ours.
fn task_group_of(node: &Plan, operators: Operators) -> Option<Arc<TaskGroup>> {
    let of_operator = operators.iter().find_map(|codec| (codec.task_group)(node));
    of_operator.or_else(|| InputSource::of(node).map(|(_, task_group)| task_group))
}

/// The tasks of our topmost node in a plan, unless a shuffle comes first.
fn topmost_task_group(plan: &Plan, operators: Operators) -> Option<Arc<TaskGroup>> {
    match (task_group_of(plan, operators), &plan.children()[..]) {
        (Some(task_group), _) => Some(task_group),
        (None, [input]) if !plan.is::<RepartitionExec>() => topmost_task_group(input, operators),
        _ => None,
    }
}

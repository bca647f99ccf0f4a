//! Our nodes as bytes, so that a plan can go to a cluster. DataFusion encodes its own.

use std::sync::Arc;

use datafusion::physical_plan::repartition::RepartitionExec;
use serde::{Deserialize, Serialize};

use crate::count::{
    AgentPositions, BusyCells, CellShapes, DistinctAgents, DistinctCells, Fixes, HeldStays, MergeCounts, PartialCounts,
    PickBins, Presence, Sightings, Stays, ZoneKeys, Zones,
};
use crate::error::{Error, Result};
use crate::exec::{Discard, SignOff, WriteTables};
use crate::exec::{Exec, Site};
use crate::exec::{InputSource, Scan};
use crate::exec::{Plan, Resources};
use crate::forecast::{Dglm, SeriesInputs};
use crate::store::Location;

/// Defines `Node`, with a variant for the scan and one for each operator.
macro_rules! nodes {
    ($($operator:ident),*) => {
        #[derive(Serialize, Deserialize)]
        enum PlanNode {
            Scan(Box<Scan>),
            $($operator($operator)),*
        }

        impl PlanNode {
            /// `None` if the node is not ours.
            fn of(node: &Plan) -> Option<(Self, Arc<Site>)> {
                $(if let Some(exec) = node.downcast_ref::<Exec<$operator>>() {
                    return Some((Self::$operator(exec.operator.clone()), exec.site.clone()));
                })*
                InputSource::of(node).map(|(scan, site)| (Self::Scan(scan.into()), site))
            }

            fn plan(self, inputs: &[Plan], site: Arc<Site>) -> Option<Plan> {
                match (self, inputs) {
                    (Self::Scan(scan), []) => Some(scan.plan(site)),
                    $((Self::$operator(operator), [input]) => Some(Exec::plan(operator, input.clone(), site)),)*
                    _ => None,
                }
            }
        }
    };
}

nodes!(
    AgentPositions,
    BusyCells,
    CellShapes,
    Dglm,
    Discard,
    DistinctAgents,
    DistinctCells,
    Fixes,
    HeldStays,
    MergeCounts,
    PartialCounts,
    PickBins,
    Presence,
    SeriesInputs,
    Sightings,
    SignOff,
    Stays,
    WriteTables,
    ZoneKeys,
    Zones
);

/// The node alone, without its inputs. `None` if it is not ours.
pub fn encode(node: &Plan) -> Option<Result<Vec<u8>>> {
    let (node, site) = PlanNode::of(node)?;
    Some(postcard::to_stdvec(&(node, &site.folder)).map_err(Error::internal))
}

/// A node over its inputs, to run with this process's resources.
pub fn decode(bytes: &[u8], inputs: &[Plan], resources: &Arc<Resources>) -> Result<Plan> {
    let (node, folder): (PlanNode, Location) = postcard::from_bytes(bytes).map_err(Error::internal)?;
    let site = inputs.first().and_then(site_of).unwrap_or_else(|| Site::on_cluster(folder, resources.clone()));
    node.plan(inputs, site).ok_or_else(|| Error::internal("an operator has the wrong number of inputs"))
}

/// The site of our topmost node in a plan, unless a shuffle comes first.
fn site_of(plan: &Plan) -> Option<Arc<Site>> {
    match (PlanNode::of(plan), &plan.children()[..]) {
        (Some((_, site)), _) => Some(site),
        (None, [input]) if !plan.is::<RepartitionExec>() => site_of(input),
        _ => None,
    }
}

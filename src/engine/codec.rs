//! Carries our operator in Ballista's plans, with the version that built it.

use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use crate::error::Error;
use crate::plan::{Resources, TaskExec};

/// No protobuf message begins with a zero byte, so none of Ballista's own nodes begins like this.
const MARK: &[u8] = b"\0throng";

#[derive(Debug)]
pub struct Codec {
    ballista: BallistaPhysicalExtensionCodec,
    /// What the decoded operators may use of this process.
    resources: Arc<Resources>,
    version: &'static str,
}

impl Codec {
    pub fn new(resources: Arc<Resources>) -> Self {
        Self { ballista: BallistaPhysicalExtensionCodec::default(), resources, version: env!("CARGO_PKG_VERSION") }
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Some(bytes), [input]) = (bytes.strip_prefix(MARK), inputs) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        // The version comes first in every release, whatever follows it.
        let (theirs, rest): (&str, _) = postcard::take_from_bytes(bytes).map_err(Error::internal)?;
        if theirs != self.version {
            let ours = self.version;
            let advice = "run one version on the client, the scheduler and every executor";
            return Err(Error::Other(format!(
                "the job is from throng {theirs} but the cluster runs throng {ours}; {advice}"
            ))
            .into());
        }
        let (side, folder) = postcard::from_bytes(rest).map_err(Error::internal)?;
        Ok(Arc::new(TaskExec::new(side, folder, input.clone(), self.resources.clone())))
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(operator) = node.downcast_ref::<TaskExec>() else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        bytes.extend(MARK);
        bytes.extend(postcard::to_stdvec(&(self.version, operator.side, &operator.folder)).map_err(Error::internal)?);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::Schema;
    use datafusion::physical_plan::empty::EmptyExec;
    use datafusion_proto::bytes::{
        physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
    };

    use super::*;
    use crate::plan::{Side, from_engine};
    use crate::store::Location;

    #[test]
    fn only_the_same_version_decodes_a_plan() {
        let resources = Resources::new(1, 1 << 30, std::env::temp_dir());
        let (folder, input) =
            (Location::parse("s3://bucket/step").unwrap(), Arc::new(EmptyExec::new(Arc::new(Schema::empty()))));
        let plan = Arc::new(TaskExec::new(Side::Map, folder.clone(), input, resources.clone()));
        let (ours, other) = (Codec::new(resources.clone()), Codec { version: "9.9.9", ..Codec::new(resources) });
        let bytes = physical_plan_to_bytes_with_extension_codec(plan, &ours).unwrap();
        let decode = |codec| physical_plan_from_bytes_with_extension_codec(&bytes, &TaskContext::default(), codec);
        assert_eq!(decode(&ours).unwrap().downcast_ref::<TaskExec>().unwrap().folder, folder);
        assert!(from_engine(decode(&other).unwrap_err()).to_string().contains("but the cluster runs throng 9.9.9"));
    }
}

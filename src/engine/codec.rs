//! Carries our operators and functions in Ballista's plans, with the version that built it.

use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion_proto::physical_plan::{PhysicalExtensionCodec, PhysicalProtoConverterExtension};

use crate::error::Error;
use crate::exec::{Operators, Plan, Resources, decode, encode, functions};

/// No protobuf message begins with a zero byte, so none of Ballista's own nodes begins like this.
const MARK: &[u8] = b"\0throng";

/// Encodes our own nodes, and leaves the rest to Ballista. It refuses a plan from another version
/// of throng.
#[derive(Debug)]
pub struct Codec {
    ballista: BallistaPhysicalExtensionCodec,
    /// What the decoded operators may use of this process.
    resources: Arc<Resources>,
    operators: Operators,
    version: &'static str,
}

impl Codec {
    /// A codec for plans of these operators.
    pub fn new(operators: Operators, resources: Arc<Resources>) -> Self {
        Self {
            ballista: BallistaPhysicalExtensionCodec::default(),
            resources,
            operators,
            version: env!("CARGO_PKG_VERSION"),
        }
    }
}

impl PhysicalExtensionCodec for Codec {
    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Plan],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Plan> {
        let Some(bytes) = bytes.strip_prefix(MARK) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        // The version comes first in every release, whatever follows it.
        let (theirs, rest): (&str, _) =
            postcard::take_from_bytes(bytes).map_err(Error::internal)?;
        if theirs != self.version {
            let ours = self.version;
            let advice = "run one version on the client, the scheduler and every executor";
            return Err(Error::Other(format!(
                "the job is from throng {theirs} but the cluster runs throng {ours}; {advice}"
            ))
            .into());
        }
        Ok(decode(rest, inputs, self.operators, &self.resources)?)
    }

    fn try_encode(
        &self,
        node: Plan,
        bytes: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(encoded) = encode(&node, self.operators)? else {
            return self.ballista.try_encode(node, bytes, converter);
        };
        bytes.extend(MARK);
        bytes.extend(postcard::to_vec(self.version).map_err(Error::internal)?);
        bytes.extend(encoded);
        Ok(())
    }

    /// A function travels as its name.
    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        let ours = functions().find(|function| function.name() == name);
        ours.map_or_else(
            || self.ballista.try_decode_udf(name, bytes),
            |function| Ok(Arc::new(function)),
        )
    }
}

#[cfg(test)]
mod tests {
    use datafusion_proto::bytes::{
        physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
    };

    use super::*;
    use crate::exec::{
        Branch, Contents, InputTable, OperatorCodec, Parallelism, SignOff, Step, WriteTables,
        explain, from_engine,
    };
    use crate::input::{CountFormat, DataFile, KeyFormat};
    use crate::store::{Keys, Location, Table};

    const OPERATORS: Operators = &[
        OperatorCodec::of::<SignOff>(),
        OperatorCodec::of::<WriteTables>(),
    ];

    #[test]
    fn only_the_same_version_decodes_a_plan() {
        let parallelism = Parallelism {
            slots: 1,
            least_partitions: 3,
            grows_with_input: false,
            has_scheduler: false,
        };
        let mut step = Step::new(
            Location::parse("s3://bucket/step").unwrap(),
            Resources::none(),
            parallelism,
        );
        let keys = Keys::counted(true);
        let contents = Contents::Counts(CountFormat::stored(KeyFormat {
            keys: keys.clone(),
            grid: None,
        }));
        let table = InputTable::new(contents, &[] as &[DataFile], &mut step).unwrap();
        let counts = Branch::scan(&table, &[]).unwrap().then(SignOff { keys });
        let plan = counts
            .shuffle(&["origin"], &mut step)
            .unwrap()
            .end_with(WriteTables::only(Table::Counts));

        let ours = Codec::new(OPERATORS, Resources::none());
        let other = Codec {
            version: "9.9.9",
            ..Codec::new(OPERATORS, Resources::none())
        };
        let bytes = physical_plan_to_bytes_with_extension_codec(plan.clone(), &ours).unwrap();
        let decode = |codec| {
            physical_plan_from_bytes_with_extension_codec(&bytes, &TaskContext::default(), codec)
        };
        assert_eq!(explain(&decode(&ours).unwrap(), &[]), explain(&plan, &[]));
        assert!(
            from_engine(decode(&other).unwrap_err())
                .to_string()
                .contains("but the cluster runs throng 9.9.9")
        );
    }
}

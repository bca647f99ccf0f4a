//! The session in which `throng sql` runs its statements.

use std::sync::Arc;

use datafusion::catalog::DynamicFileCatalog;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::error::Result as EngineResult;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion::sql::parser::Statement;
use object_store::ObjectStore;
use url::Url;

use super::progress::Terminal;
use super::sql_memory::SplitPool;
use crate::engine::{Progress, resources};
use crate::sql::{PathTables, TABLE_FUNCTIONS, register, register_run};
use crate::store::{Location, Run, object_store_for};

/// With no limit, one merge of spilled files takes all the memory that it can get.
const FILES_MERGED_AT_ONCE: usize = 8;

/// Opens a bucket when a query first names it.
#[derive(Debug, Default)]
struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> EngineResult<Arc<dyn ObjectStore>> {
        match Location::parse(url.as_str())? {
            Location::Remote { root, .. } => Ok(object_store_for(&root)? as Arc<dyn ObjectStore>),
            Location::Local(_) => self.0.get_store(url),
        }
    }
}

/// Lets a query name files by their paths, as DataFusion's `enable_url_table` does, with Delta and
/// Iceberg tables before plain files.
fn with_paths_as_tables(context: SessionContext, statements: &[Statement]) -> SessionContext {
    let text = statements
        .iter()
        .map(Statement::to_string)
        .collect::<String>()
        .to_lowercase();
    let called = TABLE_FUNCTIONS
        .into_iter()
        .filter(|name| text.contains(&format!("{name}(")))
        .collect();
    let files = Arc::new(DynamicListTableFactory::default());
    let paths = Arc::new(PathTables {
        files: files.clone(),
        called,
    });
    let catalogs = DynamicFileCatalog::new(context.state().catalog_list().clone(), paths);
    let context = SessionContext::from(
        context
            .into_state_builder()
            .with_catalog_list(Arc::new(catalogs))
            .build(),
    );
    files.session_store().with_state(context.state_weak_ref());
    context
}

/// A session for some statements, with throng's functions and the tables of a run.
pub async fn session(run: Option<&Run>, statements: &[Statement]) -> EngineResult<SessionContext> {
    let memory = resources(None, None, None)?.memory_limit;
    let environment = RuntimeEnvBuilder::new()
        .with_memory_limit(memory, 1.0)
        .with_object_store_registry(Arc::new(Stores::default()));
    let config = SessionConfig::new().with_information_schema(true).set_bool(
        "datafusion.execution.listing_table_ignore_subdirectory",
        false,
    );
    let context = SessionContext::new_with_config_rt(config, environment.build_arc()?);
    if let Some(run) = run {
        // Before paths are tables, or a folder with a table's name would be found in its place.
        register_run(&context, run).await?;
    }
    let context = with_paths_as_tables(context, statements);
    register(&context, |warning| Terminal::default().warn(warning))?;
    Ok(context)
}

/// Puts our memory pool in the place of the session's, with the same limit. Each `SET` of the limit
/// brings DataFusion's back.
pub fn use_our_pool(context: &SessionContext) -> EngineResult<()> {
    let environment = context.runtime_env();
    let MemoryLimit::Finite(bytes) = environment.memory_pool.memory_limit() else {
        return Ok(());
    };
    let own = RuntimeEnvBuilder::from_runtime_env(&environment)
        .with_memory_pool(Arc::new(SplitPool::new(bytes)))
        .with_max_spill_merge_fan_in(FILES_MERGED_AT_ONCE);
    let state = SessionStateBuilder::from(context.state()).with_runtime_env(own.build_arc()?);
    *context.state_ref().write() = state.build();
    Ok(())
}

/// The same session with few partitions, and with joins that sort. A hash join is quicker, but
/// cannot spill.
pub fn frugal(context: &SessionContext, partitions: usize) -> SessionContext {
    let mut state = context.state();
    let options = state.config_mut().options_mut();
    options.execution.target_partitions = partitions;
    options.optimizer.prefer_hash_join = false;
    SessionContext::new_with_state(state)
}

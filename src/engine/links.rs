//! The links that Ballista opens between a cluster's processes.
//!
//! A node that is lost closes no socket. So each link pings its peer, and fails once that is
//! silent. Ballista's own would wait for minutes, and hold a task's slot meanwhile.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use ballista_core::client::BallistaClient;
use ballista_core::client_pool::{BallistaClientPool, PooledClient};
use ballista_core::error::Result as BallistaResult;
use ballista_core::extension::{BallistaConfigGrpcEndpoint, EndpointOverrideFn};
use ballista_core::utils::GrpcClientConfig;

use super::tls::{HANDSHAKE_TIMEOUT, Watched};
use crate::locks::locked;

const PING_EVERY: Duration = Duration::from_secs(2);
/// With the time between pings, this is as long as the scheduler lets an executor be silent.
const TIME_TO_ANSWER: Duration = Duration::from_secs(8);

/// Ballista's hook for each link. With `tls`, it also encrypts.
pub fn hook(tls: Option<Arc<Watched>>) -> EndpointOverrideFn {
    Arc::new(move |endpoint| {
        let endpoint = match &tls {
            Some(tls) => tls.current().secure(endpoint)?,
            None => endpoint,
        };
        Ok(endpoint
            .connect_timeout(HANDSHAKE_TIMEOUT)
            .http2_keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(TIME_TO_ANSWER)
            .keep_alive_while_idle(false))
    })
}

/// An executor's host and port.
type Peer = (String, u16);

/// An executor's links to the others that no fetch is using.
///
/// Ballista has such a pool, but not for an engine of ours.
#[derive(Default)]
pub struct Links(Arc<Mutex<HashMap<Peer, Vec<BallistaClient>>>>);

impl std::fmt::Debug for Links {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Links")
    }
}

#[async_trait]
impl BallistaClientPool for Links {
    async fn acquire(
        &self,
        host: &str,
        port: u16,
        config: &GrpcClientConfig,
        hook: Option<Arc<BallistaConfigGrpcEndpoint>>,
    ) -> BallistaResult<PooledClient> {
        let peer = (host.to_owned(), port);
        let idle = locked(&self.0).get_mut(&peer).and_then(Vec::pop);
        let link = match idle {
            Some(link) => link,
            None => {
                let opening = BallistaClient::try_new(
                    host,
                    port,
                    config.max_message_size,
                    config.use_tls,
                    hook,
                    config.io_retries_times,
                    config.io_retry_wait_time_ms,
                    config.initial_connection_window_size,
                    config.initial_stream_window_size,
                );
                opening.await?
            }
        };
        let all = self.0.clone();
        let give_back = move |link| locked(&all).entry(peer).or_default().push(link);
        Ok(PooledClient::new(link, Box::new(give_back)))
    }

    async fn evict_idle(&self) {
        locked(&self.0).clear();
    }
}
